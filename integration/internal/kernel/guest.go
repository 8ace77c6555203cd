package kernel

import (
	"bufio"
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

// The guest sees the host's files read-only. It connects back, and then runs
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

// Guest is a running Linux kernel. Starting a process in it is slow, and I/O is not.
type Guest struct {
	t       testing.TB
	control net.Conn
	answers *bufio.Reader
	script  string
	started time.Time
}

// Boot starts a guest for the length of the test. Only one can run at a time.
func Boot(t testing.TB) *Guest {
	t.Helper()
	Need(t, "linux.uml", "mount.nfs", "modprobe", "rpcbind")
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.ParseIP(Host)})
	rig.Check(t, err)
	defer listener.Close()
	dir, err := os.MkdirTemp("", "guest") // The test's own would be too long for the guest's sockets.
	rig.Check(t, err)
	init := filepath.Join(dir, "init")
	script := fmt.Appendf(nil, initScript, os.Getenv("PATH"), Host, listener.Addr().(*net.TCPAddr).Port)
	console, err := os.Create(filepath.Join(dir, "console"))
	rig.Check(t, errors.Join(err, os.WriteFile(init, script, 0o700), os.MkdirAll("/lib/modules", 0o755)))

	cmd := exec.Command("linux.uml", "mem=1024M", "quiet", "uml_dir="+dir, "init="+init,
		"root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro",
		"vec0:transport=tap,ifname=tap0,depth=128,gro=1", "con=null", "con0=null,fd:1")
	cmd.Stdout, cmd.Stderr = console, console
	// Each process in the guest is one on the host, so they are ended as a group.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	rig.Check(t, cmd.Start())
	t.Cleanup(func() {
		_, _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL), cmd.Wait()
		if log, _ := os.ReadFile(console.Name()); t.Failed() {
			t.Logf("the guest's console:\n%s", log)
		}
		_, _ = console.Close(), os.RemoveAll(dir)
	})

	rig.Check(t, listener.SetDeadline(time.Now().Add(bootTimeout)))
	control, err := listener.Accept()
	rig.Check(t, err)
	t.Cleanup(func() { _ = control.Close() })
	return &Guest{t: t, control: control, answers: bufio.NewReader(control)}
}

// Start starts a bash script as root. It stops at its first failing command.
func (g *Guest) Start(script string) {
	g.t.Helper()
	g.script, g.started = script, time.Now()
	rig.Check(g.t, g.control.SetDeadline(g.started.Add(scriptTimeout)))
	_, err := fmt.Fprintf(g.control, "%s\x00", script)
	rig.Check(g.t, err)
}

// EndsWithin reports whether the script that was started ends within a time, or has used up its own.
func (g *Guest) EndsWithin(limit time.Duration) bool {
	g.t.Helper()
	rig.Check(g.t, g.control.SetReadDeadline(time.Now().Add(limit)))
	var err error
	for seen := []byte(nil); err == nil && !bytes.Contains(seen, []byte{0}); {
		seen, err = g.answers.Peek(len(seen) + 1)
	}
	rig.Check(g.t, g.control.SetReadDeadline(g.started.Add(scriptTimeout)))
	return !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(g.started) > scriptTimeout
}

// Wait returns the output of the script that was started, which must succeed.
func (g *Guest) Wait() string {
	g.t.Helper()
	out, _ := g.answers.ReadString(0)
	status, err := g.answers.ReadString(0)
	g.t.Logf("%5.1f s: %.100q", time.Since(g.started).Seconds(), g.script)
	out = strings.TrimSuffix(out, "\x00")
	if err != nil || status != "0\x00" {
		g.t.Fatalf("the script ended with status %q, %v:\n%s", status, err, out)
	}
	return out
}

// Run is Start and Wait.
func (g *Guest) Run(script string) string {
	g.t.Helper()
	g.Start(script)
	return g.Wait()
}

// Quiet runs a script that must succeed and print nothing.
func (g *Guest) Quiet(script string) {
	g.t.Helper()
	if out := g.Run(script); out != "" {
		g.t.Errorf("%s\nprinted:\n%s", script, out)
	}
}
