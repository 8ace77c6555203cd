//go:build clients

package clients

import (
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestTheUsualToolsWork(t *testing.T) {
	kernel.Need(t, "showmount", "rpcinfo", "nfs-ls", "nfs-cp", "nfs-cat")
	serve(t, t.TempDir())
	file := sourceTree(t) + "/net.go"
	matches(t, host(t, "showmount -e 127.0.0.1"), `/backup +192.0.2.0/24,`, `/data +127.0.0.0/8,::1/128,192.0.2.0/24`)
	matches(t, host(t, "rpcinfo -p 127.0.0.1"), `100000 +4 +udp +111`, `100003 +3 +tcp +2049`, `100227 +3 +tcp +2049`, `100005 +3 +udp +2049`)
	matches(t, host(t, "rpcinfo -l 127.0.0.1 nfs 3; rpcinfo -T udp 127.0.0.1 nfs"), `inet/tcp/cots_ord +127.0.0.1.8.1`, `version 3 ready`)
	host(t, "nfs-cp "+file+" nfs://127.0.0.1/data/net.go; nfs-cat nfs://127.0.0.1/data/net.go | cmp - "+file)
	matches(t, host(t, "nfs-ls nfs://127.0.0.1/data; showmount -a 127.0.0.1"), `65534 +65534 +\d+ net.go`, `127.0.0.1:/data`)
}

func TestItRegistersWithTheSystemsRpcbind(t *testing.T) {
	kernel.Need(t, "rpcbind", "showmount", "rpcinfo", "nfs-ls")
	rpcbind := exec.Command("rpcbind", "-f")
	rig.Check(t, rpcbind.Start())
	t.Cleanup(func() { _, _ = rpcbind.Process.Kill(), rpcbind.Wait() })
	disktest.Await(t, "rpcbind answers", func() bool { return exec.Command("rpcinfo", "-p", "127.0.0.1").Run() == nil })

	s := serve(t, t.TempDir())
	_ = s.End(syscall.SIGKILL) // which leaves its entries behind
	s.start()
	matches(t, s.Welcome, `mount -t nfs -o nolock 127.0.0.1:/data`)
	matches(t, host(t, "showmount -e 127.0.0.1; nfs-ls nfs://127.0.0.1/data"), `/data`)

	// A second server must not take the first one's place.
	out, err := rig.Output(rig.Command(t, "up", "--data", t.TempDir(), "--nfs-port", "2050"))
	matches(t, out, "another server", "--portmap-port 0")
	if err == nil || strings.Count(out, "\n") != 1 {
		t.Errorf("got %v, %q", err, out)
	}
	matches(t, host(t, "rpcinfo -p 127.0.0.1"), `100003 +3 +tcp +2049`)
	rig.Check(t, s.End(syscall.SIGTERM))
	if left := host(t, "rpcinfo -p 127.0.0.1"); strings.Contains(left, "100003") {
		t.Errorf("entries are left:\n%s", left)
	}
}
