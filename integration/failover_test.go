package integration

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestClientsCarryOnWhileEachNodeInTurnIsKilledOrCutOff(t *testing.T) {
	cluster := threeNodes(t)
	checkers := newCheckers(t, cluster.Any().Mount("/data"), 3)
	for round := range id.Node(6) {
		victim := 1 + round%3
		var fault sync.WaitGroup
		c := cluster.Node(cluster.Other(victim)).Mount("/data")
		if round < 3 {
			fault.Go(func() { cluster.Kill(victim) })
		} else {
			fault.Go(func() { cluster.Isolate(victim, true) })
		}
		exercise(t, checkers, 150, c)
		fault.Wait()
		cluster.Await("it is missed, and all ranks serve", func(s admin.Status) bool { return !s.Nodes[victim-1].Up && s.Health == admin.Degraded })
		cluster.Isolate(victim, false)
		if round < 3 {
			cluster.Revive(victim)
		}
		cluster.AwaitHealth()
	}
	cluster.Check()
}

func TestAPowerCutOfEveryNodeLosesNothingThatWasAcknowledged(t *testing.T) {
	cluster := threeNodes(t)
	c := cluster.Node(2).Mount("/data")
	workers := newCrashWorkers(t, c)
	for round := range 3 {
		var changes atomic.Int64
		var running sync.WaitGroup
		for _, w := range workers {
			running.Go(func() {
				for ; w.change(c) == nil; w.acked = w.next {
					changes.Add(1)
				}
			})
		}
		enough := 50 + rand.New(rand.NewPCG(uint64(round), 0)).Int64N(100)
		await(t, "some changes are made", func() bool { return changes.Load() > enough })
		cluster.Kill(1, 2, 3)
		running.Wait()
		// Any two have everything.
		last := id.Node(1 + round)
		cluster.Revive(last%3 + 1)
		cluster.Revive((last+1)%3 + 1)
		c = cluster.Any().Mount("/data")
		rig.Parallel(t, len(workers), len(workers), func(i int) error { return workers[i].verify(c) })
		cluster.Revive(last)
		cluster.AwaitHealth()
	}
	cluster.Check()
}

func TestWithoutAMajorityCallsWaitAndServiceReturnsByItself(t *testing.T) {
	cluster := threeNodes(t)
	leader := cluster.Leader()
	c, data := cluster.Node(leader).Mount("/data"), rig.Noise(1, 9000)
	file, second := newFile(t, c, "f", nil), cluster.Other(leader)
	cluster.Kill(second, cluster.Other(leader, second))

	answers := make(chan nfs3.Result, 2)
	go func() { answers <- c.Write(file, 0, data, nfs3.FileSync) }()
	go func() { answers <- c.Mkdir(c.Root, "d", 0o755) }()
	status := cluster.Await("the leader steps down and etcd is missed", func(s admin.Status) bool { return !s.Ranks[0].Leader.IsValid() && !s.Etcd.Up })
	rig.Equal(t, "the health", status.Health, admin.Unavailable)
	rig.Equal(t, "the number of answers", len(answers), 0)
	_, err := cluster.Any().Admin.RemoveNode(t.Context(), fmt.Sprint(second), true)
	says(t, fmt.Sprint(err), "no majority", "nasd recover")

	cluster.Revive(second)
	ok(t, <-answers)
	ok(t, <-answers)
	holds(t, cluster.Node(second).Mount("/data"), file, data)
}

func TestAHeadThatCannotReachTheLeaderGoesThroughAFollower(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 3)
	c, data := cluster.Add(withRoles("head")).Mount("/data"), rig.Noise(1, 9000)
	cluster.Cut(4, cluster.Leader(), true)
	holds(t, c, newFile(t, c, "f", data), data)
}

func TestAReplicaThatIsFarBehindGetsASnapshot(t *testing.T) {
	cluster := threeNodes(t)
	leader := cluster.Leader()
	c, behind := cluster.Node(leader).Mount("/data"), cluster.Other(leader)
	newFile(t, c, "removed meanwhile", []byte("inline"))
	cluster.Kill(behind)
	ok(t, c.Remove(c.Root, "removed meanwhile"))
	const count = 5000 // of 4 KiB each, which is more than the log keeps
	rig.Parallel(t, 16, count, func(i int) error { return c.Symlink(c.Root, fmt.Sprint(i), strings.Repeat("x", 4000)).Err })
	cluster.Revive(behind)
	cluster.AwaitHealth()

	// It alone must now have everything, even after a power cut.
	third := cluster.Other(leader, behind)
	cluster.Kill(1, 2, 3)
	rig.Check(t, node.Recover(cluster.Node(behind).Config.DataDir, []id.Node{leader, third}))
	cluster.Revive(behind)
	c = cluster.Any().Mount("/data")
	rig.Equal(t, "the number of names", len(ok(t, c.List(c.Root)).Entries), count)
	cluster.Check()
}

func TestOneSurvivorRecoversAndGrowsAgain(t *testing.T) {
	cluster := threeNodes(t)
	c, data := cluster.Node(3).Mount("/data"), rig.Noise(1, 100_000)
	file := newFile(t, c, "f", data)
	cluster.Any().AddShare("kept", admin.ShareChange{})
	cluster.AwaitHealth()
	rig.Check(t, cluster.Halt(3))
	cluster.Kill(1, 2)

	dir := cluster.Node(3).Config.DataDir
	failsWith(t, rig.Command(t, "recover", "--data", dir, "--lost", "1,2"), "--yes")
	failsWith(t, rig.Command(t, "recover", "--data", dir, "--lost", "1", "--yes"), "are not lost")
	failsWith(t, rig.Command(t, "recover", "--data", dir, "--lost", "3", "--yes"), "this node is 3")
	rig.Run(t, rig.Command(t, "recover", "--data", dir, "--lost", "1,2", "--yes"))
	cluster.Revive(3)
	cluster.AwaitHealth()
	holds(t, cluster.Any().Mount("/data"), file, data)
	newFile(t, cluster.Any().Mount("/kept"), "g", data)
	cluster.Add()
	cluster.Add()
	rig.Equal(t, "the number of voters", len(cluster.AwaitHealth().Ranks[0].Voters), 3)
	rig.Equal(t, "the number of objects", cluster.Check().Objects, 2)
}

func TestALeaderThatCannotReadItsMetadataMakesWay(t *testing.T) {
	cluster := threeNodes(t)
	cluster.AwaitRest()
	c := cluster.Node(2).Mount("/data")
	file := newFile(t, c, "f", []byte("kept"))
	rig.Parallel(t, 16, 1500, func(i int) error { return c.Symlink(c.Root, fmt.Sprint(i), strings.Repeat("x", 4000)).Err })
	newFile(t, c, "last", nil)
	rig.Check(t, cluster.Halt(1))
	cluster.Revive(1) // All that it has is now in tables, and little in its cache.
	cluster.AwaitRest()
	victim := cluster.Node(1)
	victim.Disk.OnRead(".sst", func(string) error { return syscall.EIO })
	for i := range 1500 {
		ok(t, c.ReadLink(ok(t, c.Lookup(c.Root, fmt.Sprint(i))).Handle))
	}
	holds(t, c, file, []byte("kept"))
	select {
	case err := <-victim.Failed():
		says(t, err.Error(), "input/output error")
	default:
		t.Error("the node goes on")
	}
}
