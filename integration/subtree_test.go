package integration

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

// threeRanks starts a cluster whose subtrees move only when they are told to.
func threeRanks(t *testing.T, adjust ...func(*node.Config)) *rig.Cluster {
	t.Helper()
	t.Parallel()
	cluster := rig.NewCluster(t, 3, adjust...)
	cluster.Tune("balancer", "off")
	return cluster
}

// dirOn makes a directory in the root, and gives it to a rank.
func dirOn(t *testing.T, cluster *rig.Cluster, c nfs3.Client, name string, rank id.Rank) nfs3.Handle {
	t.Helper()
	dir := ok(t, c.Mkdir(c.Root, name, 0o777)).Handle
	cluster.Move(name, rank)
	return dir
}

func awaitInodes(cluster *rig.Cluster, want ...uint64) {
	cluster.Await(fmt.Sprint("the ranks have ", want, " inodes"), func(s admin.Status) bool {
		return slices.EqualFunc(s.Ranks, want, func(r admin.RankStatus, count uint64) bool { return r.Inodes == count })
	})
}

func TestTheSubtreeCommands(t *testing.T) {
	cluster := threeRanks(t)
	c := cluster.Any().Mount("/data")
	nasd := func(line string) *exec.Cmd {
		return rig.Command(t, append(strings.Split(line, " "), "--data", cluster.Node(2).Config.DataDir)...)
	}
	run := func(line string) string { return strings.Join(strings.Fields(rig.Run(t, nasd(line))), " ") }
	list := func() string { return regexp.MustCompile(`(yes|no) \d+`).ReplaceAllString(run("subtree list"), "$1") } // The rates vary.
	outer := ok(t, c.Mkdir(c.Root, "outer", 0o777)).Handle
	ok(t, c.Mkdir(outer, "in\x1bé", 0o777))
	ok(t, c.Create(outer, "f", 0o644))

	run("subtree pin data/outer/in\x1bé 2")
	run("subtree move DATA/outer/ 1")
	rig.Equal(t, "the list", list(), `PATH RANK PINNED REQUESTS/S data 0 no data/outer 1 no "data/outer/in\x1bé" 2 yes`)
	awaitInodes(cluster, 1, 2, 1)
	run("subtree unpin data/outer/in\x1bé")
	run("subtree move data/outer 2")
	run("subtree move data/outer 0")
	rig.Equal(t, "the list", list(), "PATH RANK PINNED REQUESTS/S data 0 no")
	awaitInodes(cluster, 4, 0, 0)
	says(t, run("balancer history"), "data/outer an operator asked")
	run("balancer on")
	says(t, run("tune balancer-rest=5m"), "balancer on on", "balancer-rest 5m 1m")

	failsWith(t, nasd("subtree move data/outer/f 1"), "not a directory")
	failsWith(t, nasd("subtree move data/missing/deeper 1"), `"data/missing"`, "no such file")
	failsWith(t, nasd("subtree move nope/outer 1"), `no share "nope"`)
	failsWith(t, nasd("subtree move data/outer 3"), "no rank 3")
	failsWith(t, nasd("subtree move data/outer one"), "not a rank")
	failsWith(t, nasd("tune balancer-ratio=0"), "balancer-ratio", "from 1.05")

	run("subtree move data 1")
	run("share remove data --yes")
	awaitInodes(cluster, 0, 0, 0)
	cluster.Check()
}

func TestNamesChangeAcrossRanks(t *testing.T) {
	cluster := threeRanks(t)
	heads := mountAll(cluster)
	c, data := heads[0], rig.Noise(1, 9000)
	one, two := dirOn(t, cluster, c, "one", 1), dirOn(t, cluster, c, "two", 2)
	file, victim := ok(t, c.Create(one, "f", 0o644)).Handle, ok(t, c.Create(two, "g", 0o644)).Handle
	ok(t, c.Write(victim, 0, data, nfs3.FileSync))
	ok(t, c.Write(file, 0, data, nfs3.Unstable))
	ok(t, heads[1].Rename(one, "f", two, "g"))
	refused(t, nfs3.ErrStale, c.GetAttr(victim))
	rig.Equal(t, "the link count", ok(t, heads[2].Link(file, c.Root, "h")).Links, 2)
	awaitInodes(cluster, 1, 1, 2) // The file follows its directory.
	ok(t, c.Remove(two, "g"))
	holds(t, c, ok(t, c.Lookup(c.Root, "h")).Handle, data)
	ok(t, c.Remove(c.Root, "h"))

	ok(t, c.Mkdir(one, "d", 0o777))
	refused(t, nfs3.ErrNotEmpty, c.Rmdir(c.Root, "one"))
	refused(t, nfs3.ErrNotEmpty, c.Rename(c.Root, "two", c.Root, "one"))
	ok(t, c.Rename(one, "d", c.Root, "two"))
	refused(t, nfs3.ErrStale, c.Create(two, "f", 0o644))
	ok(t, c.Rmdir(c.Root, "one"))
	awaitInodes(cluster, 2, 0, 0)
	cluster.Await("the space returns", func(s admin.Status) bool { return s.Capacity.Stored == 0 })
	cluster.Check()
}

func TestTwoHeadsCannotMoveDirectoriesIntoEachOther(t *testing.T) {
	cluster := threeRanks(t)
	heads := mountAll(cluster)
	var outer, middle, inner [2]nfs3.Handle
	for i := range 2 {
		outer[i] = dirOn(t, cluster, heads[0], fmt.Sprint(i), id.Rank(1+i))
		middle[i] = ok(t, heads[0].Mkdir(outer[i], "d", 0o777)).Handle
		inner[i] = ok(t, heads[0].Mkdir(middle[i], "inner", 0o777)).Handle
		_, err := cluster.Any().Admin.PinSubtree(t.Context(), fmt.Sprint("data/", i, "/d/inner"), true)
		rig.Check(t, err)
		cluster.Move(fmt.Sprint(i, "/d/inner"), id.Rank(2*i%3))
	}
	for range 100 {
		var results [2]nfs3.Result
		rig.Parallel(t, 2, 2, func(i int) error {
			results[i] = heads[i].Rename(outer[i], "d", inner[1-i], "d")
			return nil
		})
		winner := slices.IndexFunc(results[:], func(r nfs3.Result) bool { return r.Err == nil })
		if winner < 0 {
			t.Fatalf("both failed: %v, %v", results[0].Err, results[1].Err)
		}
		refused(t, nfs3.ErrInval, results[1-winner])
		ok(t, heads[2].Rename(inner[1-winner], "d", outer[winner], "d"))
	}
	cluster.Check()
}

func TestAShareSpreadsItsTopDirectoriesAsTheyAreMade(t *testing.T) {
	cluster := threeRanks(t)
	cluster.Any().SetShare("data", admin.ShareChange{Spread: new(uint8(1))})
	c := cluster.Any().Mount("/data")
	cluster.AwaitRest()
	for i := range 6 {
		ok(t, c.Mkdir(ok(t, c.Mkdir(c.Root, fmt.Sprint(i), 0o777)).Handle, "below", 0o777))
	}
	awaitInodes(cluster, 5, 4, 4)
	rig.Equal(t, "the root's link count", ok(t, c.GetAttr(c.Root)).Links, 8)
	cluster.Check()
}

// churn keeps moving random directories below the root, until the function that it returns is called.
func churn(t *testing.T, n *rig.Node, seed uint64) (stop func() (moves int)) {
	c, random := n.Mount("/data"), rand.New(rand.NewPCG(seed, 1))
	var stopped atomic.Bool
	var mover sync.WaitGroup
	moves := 0
	mover.Go(func() {
		for !stopped.Load() {
			path := "data"
			for dir := c.Root; path == "data" || random.IntN(4) > 0; {
				dirs := slices.DeleteFunc(c.List(dir).Entries, func(e nfs3.Entry) bool { return e.Attr.Type != nfs3.Directory })
				if len(dirs) == 0 {
					break
				}
				e := dirs[random.IntN(len(dirs))]
				path, dir = path+"/"+e.Name, e.Handle
			}
			if n.Admin.MoveSubtree(t.Context(), path, id.Rank(random.IntN(3))) == nil { // It may have gone meanwhile.
				moves++
			}
		}
	})
	stop = func() int {
		stopped.Store(true)
		mover.Wait()
		return moves
	}
	t.Cleanup(func() { stop() })
	return stop
}

func TestRandomCallsAgreeWithTheModelWhileSubtreesKeepMoving(t *testing.T) {
	cluster := threeRanks(t)
	cluster.Any().SetShare("data", admin.ShareChange{Spread: new(uint8(3))})
	heads := mountAll(cluster)
	checkers, stop := newCheckers(t, heads[0], 3), churn(t, cluster.Node(2), 1)
	for round := 0; round < 2 || len(cluster.History()) < 30; round++ {
		exercise(t, checkers, 300, heads...)
		cluster.Check()
	}
	t.Log(stop(), "moves")
	cluster.Check()
}
