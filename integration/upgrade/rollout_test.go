//go:build upgrade

package upgrade

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestThreeNodesGoForwardBackAndForwardUnderLoad(t *testing.T) { rollOut(t, 3) }
func TestOneNodeGoesForwardBackAndForwardUnderLoad(t *testing.T)  { rollOut(t, 1) }

func rollOut(t *testing.T, size int) {
	t.Parallel()
	cluster := start(t, slices.Repeat([]rig.Program{release.Last(t).Program}, size)...)
	stored := newArchive(t, cluster)
	clients := startLoad(t, cluster)
	admin := &administration{t: t, cluster: cluster}

	for _, stage := range cluster.Rollout(t) {
		for _, step := range stage.Steps {
			step.Take()
			t.Logf("%s: %s stalled a client for %.1f s", stage.Name, step.Name, clients.awaitProgress().Seconds())
			admin.work()
			clients.awaitProgress()
		}
		for _, n := range cluster.Nodes {
			stored.verify(n)
		}
		cluster.Check()
	}
	clients.finish()
	stored.useUp()
	cluster.Check()
}

// administration is what an administrator goes on doing while the nodes' programs differ.
type administration struct {
	t       *testing.T
	cluster *fleet.Fleet
	round   int
}

// work gives its commands to each node in turn, and looks for their effects at the next.
func (a *administration) work() {
	a.t.Helper()
	a.round++
	for _, n := range a.cluster.Nodes {
		a.configure(n, a.cluster.After(n))
	}
	n := a.cluster.Nodes[a.round%len(a.cluster.Nodes)]
	a.migrate(n)
	released, current := release.Last(a.t).Program, rig.Current(a.t)
	if n.Formats().Format > release.Format {
		released = current
	}
	a.visit(n, released, current)
	a.visit(n, current, released)
}

// configure changes the shares, the users and the settings.
func (a *administration) configure(n, witness *fleet.Node) {
	a.t.Helper()
	name := fmt.Sprintf("r%dn%d", a.round, n.ID)
	uid := 3000 + 10*a.round + int(n.ID)
	n.AddUser(name, uint32(uid))
	n.Run("share", "add", name, "--writers", name, "--quota", "10M")
	n.Run("tune", fmt.Sprint("balancer-patience=", uid))

	d := newDrive(a.t, witness.Address, name, name)
	rig.Check(a.t, d.put("greeting", []byte(name)))
	d.hangUp()
	if settings := strings.Join(strings.Fields(witness.Run("tune")), " "); !strings.Contains(settings, fmt.Sprint("balancer-patience ", uid)) {
		a.t.Errorf("node %d does not have the setting that node %d made: %s", witness.ID, n.ID, settings)
	}
	witness.Run("share", "remove", name, "--yes")
	witness.Run("user", "remove", name)
}

// migrate moves the directory that the model's client is using.
func (a *administration) migrate(n *fleet.Node) {
	a.t.Helper()
	n.Run("subtree", "move", loadShare+"/"+modelDir, fmt.Sprint(a.round%len(n.Status().Ranks)))
}

// visit has one program write a file as a guest, from a node's directory, and another read it with a token.
func (a *administration) visit(n *fleet.Node, writer, reader rig.Program) {
	a.t.Helper()
	const path = loadShare + "/from a guest"
	text := strings.Repeat(fmt.Sprintln(a.round, writer), 1000)
	put := n.CommandOf(writer, "fs", "put", "--yes", "-", path)
	put.Stdin = strings.NewReader(text)
	rig.Run(a.t, put)
	if got := rig.Run(a.t, n.CommandOf(reader, "fs", "get", path, "-", "--join", n.Token())); got != text {
		a.t.Errorf("a guest read %d bytes, starting %.200q, that are not the %d that another wrote", len(got), got, len(text))
	}
}
