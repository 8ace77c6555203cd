//go:build upgrade

// Package upgrade holds this tree to the last release: all that users rely on is
// still there, and a running cluster can move between the two. Run it with
// `make test-upgrade`. The same moves under the kernel's client are in clients/.
package upgrade

import (
	"flag"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

var (
	apidiff = flag.String("apidiff", "", "the `path` of golang.org/x/exp/cmd/apidiff")
	seed    = flag.Uint64("seed", 1, "chooses the model's calls, and the moments of the crashes")
)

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

// newestFormat is the one that `nasd upgrade` leads to.
const newestFormat = int(wire.NewestFormat)

func says(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q does not say %q", text, phrase)
		}
	}
}

// refuses checks that a command ends by itself, with a failure whose last line has some phrases.
func refuses(t *testing.T, cmd *exec.Cmd, phrases ...string) {
	t.Helper()
	out, err := rig.Output(cmd)
	if cmd.ProcessState.ExitCode() != 1 {
		t.Errorf("%v should be refused, and got %v:\n%s", cmd.Args[1:], err, out)
		return
	}
	out = strings.TrimSpace(out)
	says(t, out[strings.LastIndex(out, "\n")+1:], phrases...)
}
