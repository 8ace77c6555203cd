//go:build upgrade

package upgrade

import (
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestAnUpgradedClusterRefusesTheRelease(t *testing.T) {
	t.Parallel()
	cluster := readyToUpgrade(t, 3)
	n := cluster.Node(1)
	oldGuest := startUpload(t, n, release.Last(t).Program, "old")
	newGuest := startUpload(t, n, rig.Current(t), "new")

	n.Run("upgrade", "--yes")
	isUpgraded(t, cluster)
	says(t, oldGuest.awaitFailure(), "format")
	newGuest.finish()
	refusesTheRelease(t, cluster)
}

func TestANewClusterRefusesTheRelease(t *testing.T) {
	t.Parallel()
	current := rig.Current(t)
	cluster := start(t, current, current, current)
	isUpgraded(t, cluster)
	cluster.Node(1).Run("upgrade")
	refusesTheRelease(t, cluster)
}

func TestANewNodeRefusesTheRelease(t *testing.T) {
	t.Parallel()
	cluster := start(t, rig.Current(t))
	isUpgraded(t, cluster)
	refusesTheRelease(t, cluster)
}

// readyToUpgrade returns a cluster that the release founded, and whose nodes all run the current program.
func readyToUpgrade(t *testing.T, size int) *fleet.Fleet {
	t.Helper()
	cluster := start(t, release.Last(t).Program)
	cluster.Replace(cluster.Node(1), rig.Current(t))
	for range size - 1 {
		cluster.Join(rig.Current(t), cluster.Node(1))
	}
	cluster.AwaitHealth()
	return cluster
}

// refusesTheRelease tries the released program in each of its roles.
func refusesTheRelease(t *testing.T, cluster *fleet.Fleet) {
	t.Helper()
	released := release.Last(t).Program
	n := cluster.Nodes[len(cluster.Nodes)-1]

	outsider := cluster.NewNode(released)
	refuses(t, n.CommandOf(released, "fs", "ls", "data"), "format")
	refuses(t, outsider.Command("fs", "ls", "data", "--join", n.Token()), "format")
	refuses(t, outsider.Up("--join", n.Token()), "format")
	rig.Equal(t, "the number of nodes", len(n.Status().Nodes), len(cluster.Nodes))

	// The connection shows that the node's process has not ended.
	c := mount(t, n.Address, "data")
	n.Install(released)
	refuses(t, cluster.After(n).CommandOf(rig.Current(t), "node", "restart", n.Name()), "format")
	refuses(t, n.Command("node", "restart", n.Name()), "format")
	rig.OK(t, c.Create(c.Root, "still served", 0o644))

	rig.Check(t, n.Process.End(syscall.SIGTERM))
	refuses(t, n.Up(), "format")
	n.Install(rig.Current(t))
	n.Start()

	// Being refused has spoilt neither directory.
	outsider.Install(rig.Current(t))
	cluster.Admit(outsider, "--join", n.Token())
	rig.Equal(t, "its ID, which no refused attempt may have used up", outsider.ID, n.ID+1)
	cluster.AwaitHealth()
	isUpgraded(t, cluster)
	cluster.Check()
}
