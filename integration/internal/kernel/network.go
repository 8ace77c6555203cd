// Package kernel gives tests a real Linux NFS client: a User-Mode Linux VM on
// a private network. The host's own kernel need not support NFS.
//
// Locking: a VM runs one script at a time, for one goroutine.
package kernel

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

// Host is the test's own address on the private network, 192.0.2.0/24.
const Host = "192.0.2.1"

// Host6 is its address on 2001:db8::/64.
const Host6 = "2001:db8::1"

const isolatedVariable = "NASD_TEST_ISOLATED"

// The bridge joins the test, the VM's tap and any nodes that have namespaces of their own.
const networkSetup = `
mount -t tmpfs tmpfs /run
ip link set lo up
ip link add lan type bridge forward_delay 0 mcast_snooping 0
ip link set lan address 02:00:00:00:00:01 up
ip addr add ` + Host + `/24 dev lan
ip addr add ` + Host6 + `/64 dev lan nodad
ip tuntap add tap0 mode tap
ip link set tap0 master lan up
`

// Isolate runs tests in new network and mount namespaces, where the standard
// ports are free and from which no packet can leave. It returns the exit code.
func Isolate(tests func() int) int {
	if os.Getenv(isolatedVariable) != "" {
		return tests()
	}
	if os.Geteuid() != 0 {
		fmt.Println("these tests make network namespaces, so they must run as root")
		return 1
	}
	cmd := exec.Command("sh", append([]string{"-ec", networkSetup + `exec "$@"`, "sh"}, os.Args...)...)
	cmd.Env = append(os.Environ(), isolatedVariable+"=1")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Run(); err != nil {
		if _, failed := errors.AsType[*exec.ExitError](err); !failed {
			fmt.Println(err)
		}
		return 1
	}
	return 0
}

// Need skips a test whose programs are missing, except in CI, where it fails.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			rig.Unavailable(t, fmt.Sprintf("%v; .ci/run lists the packages", err))
		}
	}
}
