//go:build upgrade

// Package upgrade holds this tree to the last release: all that users rely on is
// still there, and a running cluster can move between the two. Run it with
// `make test-upgrade`. The same moves under the kernel's client are in clients/.
package upgrade

import (
	"flag"
	"net/netip"
	"os"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

var apidiff = flag.String("apidiff", "", "the `path` of golang.org/x/exp/cmd/apidiff")

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// start founds a cluster on loopback, with a node for each program.
func start(t *testing.T, programs ...rig.Program) *fleet.Fleet {
	t.Helper()
	return fleet.Start(t, fleet.Loopback(rig.Subnet()), programs...)
}

// mount mounts a share as root, over a connection that lasts only as long as the node's process.
func mount(t *testing.T, head netip.Addr, share string) nfs3.Client {
	t.Helper()
	return rig.Mount(t, "tcp", netip.AddrPortFrom(head, rig.NFSPort), "/"+share)
}
