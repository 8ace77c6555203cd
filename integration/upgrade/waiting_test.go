//go:build upgrade

package upgrade

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestAnUpgradeWaitsForEveryMemberAndForTheAdministrator(t *testing.T) {
	t.Parallel()
	released, current := release.Last(t).Program, rig.Current(t)
	const old, fresh = release.Format, newestFormat

	// Each program can join through the other.
	cluster := start(t, released)
	first := cluster.Node(1)
	second := cluster.Join(current, first)
	third := cluster.Join(released, second)
	cluster.AwaitHealth()

	rig.Equal(t, "the format in a released node's status", first.Formats().Format, 0)
	refuses(t, first.CommandOf(current, "upgrade", "--yes"), "this node is too old")
	isAt(t, second, stand{format: old, state: "blocked", newest: []int{old, fresh, old}, waitingFor: []string{"node 1", "node 3"}})
	refuses(t, second.Command("upgrade", "--yes"), "node 1", "node 3", "too old")

	cluster.Replace(first, current)
	isAt(t, first, stand{format: old, state: "blocked", newest: []int{fresh, fresh, old}, waitingFor: []string{"node 3"}})
	refuses(t, first.Command("upgrade", "--yes"), "node 3", "too old")

	cluster.Replace(third, current)
	ready := stand{format: old, state: "ready", newest: []int{fresh, fresh, fresh}}
	isAt(t, third, ready)
	says(t, third.Run("status"), "nasd upgrade")
	finding := doctorOnUpgrade(t, third)
	rig.Equal(t, "the doctor's result", finding.Result, "warning")
	says(t, finding.Detail+finding.Fix, "nasd upgrade")
	refuses(t, third.Command("upgrade"), "--yes")

	// What a node said before it stopped does not count, for it may come back with another program.
	rig.Check(t, third.Process.End(syscall.SIGTERM))
	isAt(t, first, stand{format: old, state: "blocked", newest: []int{fresh, fresh, 0}, waitingFor: []string{"node 3"}})
	refuses(t, first.Command("upgrade", "--yes"), "node 3", "down")
	third.Install(released)
	third.Start()
	refuses(t, first.Command("upgrade", "--yes"), "node 3")
	cluster.Replace(third, current)
	isAt(t, first, ready)
	for _, n := range cluster.Nodes {
		rig.Equal(t, "the format of a directory", n.DirectoryFormat(), old)
	}

	type outcome struct{ From, Format int }
	upgrade := func(flags ...string) outcome {
		return rig.JSON[outcome](t, second.Command(append([]string{"upgrade", "--json"}, flags...)...))
	}
	rig.Equal(t, "the upgrade", upgrade("--yes"), outcome{old, fresh})
	isUpgraded(t, cluster)
	rig.Equal(t, "a second upgrade, which need not ask", upgrade(), outcome{fresh, fresh})
	rig.Equal(t, "whether the status still speaks of it", strings.Contains(first.Run("status"), "nasd upgrade"), false)
	rig.Equal(t, "the doctor's result", doctorOnUpgrade(t, first).Result, "ok")
	cluster.Check()
}

// stand is where a cluster is on its way to an upgrade.
type stand struct {
	format     int
	state      string
	newest     []int    // of each node, and zero for one that is down
	waitingFor []string // how each entry starts
}

func (want stand) matches(got fleet.Formats) bool {
	var newest []int
	for _, n := range got.Nodes {
		newest = append(newest, n.NewestFormat)
	}
	return got.Format == want.format &&
		got.Upgrade.State == want.state &&
		got.Upgrade.Format == newestFormat &&
		(got.Health == "ok") == !slices.Contains(want.newest, 0) &&
		slices.Equal(newest, want.newest) &&
		slices.EqualFunc(got.Upgrade.WaitingFor, want.waitingFor, strings.HasPrefix)
}

// isAt waits until `nasd status --json` shows a stand.
func isAt(t *testing.T, n *fleet.Node, want stand) {
	t.Helper()
	var last string
	disktest.Await(t, fmt.Sprintf("node %d shows %+v", n.ID, want), func() bool {
		got := n.Formats()
		matches := want.matches(got)
		if text := fmt.Sprintf("%+v", got); !matches && text != last {
			t.Logf("node %d still shows %s", n.ID, text)
			last = text
		}
		return matches
	})
}

// isUpgraded checks, without waiting, that every node and rank has switched.
func isUpgraded(t *testing.T, cluster *fleet.Fleet) {
	t.Helper()
	for _, n := range cluster.Nodes {
		if got := n.Formats(); got.Format != newestFormat || got.Upgrade.State != "none" {
			t.Errorf("node %d shows %+v after the upgrade", n.ID, got)
		}
		rig.Equal(t, "the format of a directory", n.DirectoryFormat(), newestFormat)
	}
}

type finding struct{ Check, Result, Detail, Fix string }

func doctorOnUpgrade(t *testing.T, n *fleet.Node) finding {
	t.Helper()
	all := rig.JSON[[]finding](t, n.Command("doctor", "--json"))
	i := slices.IndexFunc(all, func(f finding) bool { return f.Check == "upgrade" })
	if i < 0 {
		t.Fatalf("the doctor says nothing of upgrades: %+v", all)
	}
	return all[i]
}
