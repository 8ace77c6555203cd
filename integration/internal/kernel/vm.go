package kernel

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

const (
	bootTimeout   = 3 * time.Minute
	scriptTimeout = 8 * time.Minute
)

// The VM sees the host's files read-only. It connects back, and then runs
// each script that it is sent and answers with the output and the exit status.
const initScript = `#!/bin/bash
export PATH=%q TMPDIR=/run/tmp HOME=/run/tmp LANG=C.UTF-8
mount -t proc proc /proc; mount -t sysfs sys /sys; ln -s /proc/self/fd /dev/fd
for dir in /mnt /run /var/lib/nfs /lib/modules; do mount -t tmpfs tmpfs $dir; done
mkdir -p -m 1777 /run/tmp /run/rpcbind /var/lib/nfs/sm /var/lib/nfs/sm.bak
cp -rs /usr/lib/uml/modules/* /lib/modules/
modprobe -qa ipv6 nfsv3 cifs nls_utf8 cmac hmac md5 sha256 sha512 aes ccm gcm ctr ecb
ip -batch - <<END
link set lo up
addr add 192.0.2.2/24 dev vec0
link set vec0 up
addr add 2001:db8::2/64 dev vec0 nodad
END
rpcbind && rpc.statd --no-notify
exec 3<>/dev/tcp/%s/%d
while IFS= read -r -d '' script <&3; do
  (set -eo pipefail; eval "$script") </dev/null >&3 2>&1 3>&-
  printf '\0%%d\0' $? >&3
done
`

// VM is a running Linux kernel. Starting a process in it is slow, and I/O is not.
type VM struct {
	t       testing.TB
	control net.Conn

	// These are of the script that was last started.
	script  string
	started time.Time
	answer  []byte // what has come of its output and its status, each of which ends in a zero byte
}

// Boot starts a VM for the length of the test. Only one can run at a time.
func Boot(t testing.TB) *VM {
	t.Helper()
	Need(t, "linux.uml", "mount.nfs", "modprobe", "rpcbind")
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.ParseIP(Host)})
	rig.Check(t, err)
	defer listener.Close()
	dir, err := os.MkdirTemp("", "vm") // The test's own would be too long for the VM's sockets.
	rig.Check(t, err)
	init := filepath.Join(dir, "init")
	script := fmt.Appendf(nil, initScript, os.Getenv("PATH"), Host, listener.Addr().(*net.TCPAddr).Port)
	rig.Check(t, os.WriteFile(init, script, 0o700))
	rig.Check(t, os.MkdirAll("/lib/modules", 0o755)) // The script mounts over it.
	console, err := os.Create(filepath.Join(dir, "console"))
	rig.Check(t, err)

	cmd := exec.Command("linux.uml", "mem=1024M", "quiet", "uml_dir="+dir, "init="+init,
		"root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro",
		"vec0:transport=tap,ifname=tap0,depth=128,gro=1", "con=null", "con0=null,fd:1")
	cmd.Stdout, cmd.Stderr = console, console
	// Each process in the VM is one on the host, so they are ended as a group.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	rig.Check(t, cmd.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		if t.Failed() {
			log, _ := os.ReadFile(console.Name())
			t.Logf("the VM's console:\n%s", log)
		}
		_ = console.Close()
		_ = os.RemoveAll(dir)
	})

	rig.Check(t, listener.SetDeadline(time.Now().Add(bootTimeout)))
	control, err := listener.Accept()
	rig.Check(t, err)
	t.Cleanup(func() { _ = control.Close() })
	return &VM{t: t, control: control}
}

// Start starts a bash script as root. It stops at its first failing command.
func (vm *VM) Start(script string) {
	vm.t.Helper()
	vm.script = script
	vm.started = time.Now()
	vm.answer = nil
	rig.Check(vm.t, vm.control.SetWriteDeadline(vm.started.Add(scriptTimeout)))
	_, err := fmt.Fprintf(vm.control, "%s\x00", script)
	rig.Check(vm.t, err)
}

// receive reads until the answer is whole.
func (vm *VM) receive(deadline time.Time) error {
	if err := vm.control.SetReadDeadline(deadline); err != nil {
		return err
	}
	buffer := make([]byte, 64<<10)
	for bytes.Count(vm.answer, []byte{0}) < 2 {
		n, err := vm.control.Read(buffer)
		vm.answer = append(vm.answer, buffer[:n]...)
		if err != nil {
			return err
		}
	}
	return nil
}

// EndsWithin reports whether the script that was started ends within a time, or has used up its own.
func (vm *VM) EndsWithin(limit time.Duration) bool {
	err := vm.receive(time.Now().Add(limit))
	return !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(vm.started) > scriptTimeout
}

// Wait returns the output of the script that was started, which must succeed.
func (vm *VM) Wait() string {
	vm.t.Helper()
	err := vm.receive(vm.started.Add(scriptTimeout))
	vm.t.Logf("%5.1f s: %.100q", time.Since(vm.started).Seconds(), vm.script)
	out, status, _ := strings.Cut(string(vm.answer), "\x00")
	if err != nil || status != "0\x00" {
		vm.t.Fatalf("the script ended with status %q, %v:\n%s", status, err, out)
	}
	return out
}

// Run is Start and Wait.
func (vm *VM) Run(script string) string {
	vm.t.Helper()
	vm.Start(script)
	return vm.Wait()
}

// Quiet runs a script that must succeed and print nothing.
func (vm *VM) Quiet(script string) {
	vm.t.Helper()
	if out := vm.Run(script); out != "" {
		vm.t.Errorf("%s\nprinted:\n%s", script, out)
	}
}
