//go:build upgrade

package upgrade

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// A crash is a kill -9 during `nasd upgrade`, which is given to node 1.
type crash struct {
	name    string
	size    int   // of the cluster
	victims []int // indexes of nodes; with none, the victim is the command
}

var crashes = []crash{
	{"the command", 3, nil},
	{"its node", 3, []int{0}},
	{"another node", 3, []int{2}},
	{"every node", 3, []int{0, 1, 2}},
	{"a single node", 1, []int{0}},
}

func TestACrashAroundTheCommitLeavesOneFormatOrTheOther(t *testing.T) {
	t.Parallel()
	eachCrash(t, func(trial *trial) {
		// Without --yes, the command stops just before it would have the node commit.
		began := time.Now()
		refuses(trial.t, trial.cluster.Node(1).Command("upgrade"), "--yes")
		delay := time.Since(began) / 2

		// Each crash is later than the last, until one comes after the commit.
		for attempt := 1; ; attempt++ {
			delay += time.Duration(trial.random.Int64N(int64(delay)))
			trial.upgradeAndCrash(fmt.Sprint("after ", delay), func() { time.Sleep(delay) })
			if trial.settle() == newestFormat {
				return
			}
			if attempt == 1 {
				trial.rollBackANode()
			}
		}
	})
}

func TestACrashWhileTheNodesFollowIsFinishedByItself(t *testing.T) {
	t.Parallel()
	eachCrash(t, func(trial *trial) {
		isMarked := func(n *fleet.Node) bool { return n.DirectoryFormat() == newestFormat }
		delay := time.Duration(trial.random.Int64N(int64(5 * time.Millisecond)))
		trial.upgradeAndCrash(fmt.Sprint(delay, " after the first directory was marked"), func() {
			disktest.Await(trial.t, "a directory is marked", func() bool { return slices.ContainsFunc(trial.cluster.Nodes, isMarked) })
			time.Sleep(delay)
		})
		rig.Equal(trial.t, "the format", trial.settle(), newestFormat)
	})
}

// trial is a cluster under load that suffers one kind of crash.
type trial struct {
	t       *testing.T
	crash   crash
	cluster *fleet.Fleet
	clients *load
	random  *rand.Rand
}

// eachCrash runs a trial for each, which must leave its cluster upgraded.
func eachCrash(t *testing.T, run func(*trial)) {
	for i, c := range crashes {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			cluster := readyToUpgrade(t, c.size)
			clients := startLoad(t, cluster)
			run(&trial{t: t, crash: c, cluster: cluster, clients: clients, random: rand.New(rand.NewPCG(*seed, uint64(i)))})
			isUpgraded(t, cluster)
			clients.finish()
			cluster.Check()
		})
	}
}

// upgradeAndCrash kills the victims when wait returns, and then starts them again.
func (tr *trial) upgradeAndCrash(moment string, wait func()) {
	tr.t.Helper()
	cmd := tr.cluster.Node(1).Command("upgrade", "--yes")
	command := rig.Begin(tr.t, cmd)
	wait()
	if len(tr.crash.victims) == 0 {
		_ = cmd.Process.Kill() // It may have ended.
	}
	for _, i := range tr.crash.victims {
		tr.cluster.Nodes[i].Process.Signal(syscall.SIGKILL)
	}

	var marks []int
	var victims []*fleet.Node
	for i, n := range tr.cluster.Nodes {
		if slices.Contains(tr.crash.victims, i) {
			n.Kill()
			victims = append(victims, n)
		}
		marks = append(marks, n.DirectoryFormat())
	}
	for _, n := range victims {
		n.Start()
	}
	out, err := command.Wait()
	if cmd.ProcessState.ExitCode() < 0 && len(victims) > 0 {
		tr.t.Errorf("the command hung, after it printed %q", out)
	}
	tr.t.Logf("killed %s, when the directories had formats %v; the command got %v, %q", moment, marks, err, out)
}

// settle waits, with no help from an administrator, until the cluster is healthy and wholly at one format. It returns that.
func (tr *trial) settle() (format int) {
	tr.t.Helper()
	tr.cluster.AwaitHealth()
	tr.clients.awaitProgress()
	disktest.Await(tr.t, "all nodes and ranks have one format", func() bool {
		format = tr.cluster.Node(1).Formats().Format
		state := "ready"
		if format == newestFormat {
			state = "none"
		}
		return !slices.ContainsFunc(tr.cluster.Nodes, func(n *fleet.Node) bool {
			got := n.Formats()
			return got.Format != format || got.Upgrade.State != state || n.DirectoryFormat() != format
		})
	})
	return format
}

// rollBackANode shows that an upgrade that did not commit has left nothing that the release cannot read.
func (tr *trial) rollBackANode() {
	tr.t.Helper()
	n := tr.cluster.Nodes[tr.random.IntN(len(tr.cluster.Nodes))]
	tr.cluster.Replace(n, release.Last(tr.t).Program)
	tr.clients.awaitProgress()
	tr.cluster.Replace(n, rig.Current(tr.t))
}
