package integration

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func flip(t *testing.T, n *rig.Node, offset int64) {
	for segment := range n.Disk.Files(".seg") {
		n.Disk.Flip(t, segment, offset)
	}
}

func damageFound(t *testing.T, n *rig.Node) (damaged, unmended uint64) {
	results, err := n.Admin.Scrub(t.Context())
	rig.Check(t, err)
	for _, r := range results {
		rig.Equal(t, "the error", r.Error, "")
		damaged, unmended = damaged+r.Damaged, unmended+r.Unmended
	}
	return damaged, unmended
}

func TestFlippedBytesAreMendedAndNoClientSeesThem(t *testing.T) {
	cluster := threeNodes(t)
	heads, data := mountAll(cluster), rig.Noise(1, 1<<20)
	file := newFile(t, heads[0], "f", data)
	// No copy is whole.
	for n := range id.Node(3) {
		flip(t, cluster.Node(n+1), 100_000*int64(n+1))
	}
	for _, c := range heads {
		holds(t, c, file, data)
	}
	cluster.Await("every copy is mended", func(s admin.Status) bool { return s.Health == admin.Healthy && s.Repair.Copied >= 3<<20 })
	rig.Equal(t, "what a scrub finds", fmt.Sprint(damageFound(t, cluster.Any())), "0 0")

	flip(t, cluster.Node(2), 10) // in the segment's header
	rig.Equal(t, "what a scrub finds", fmt.Sprint(damageFound(t, cluster.Any())), "1 0")
	rig.Equal(t, "what the next finds", fmt.Sprint(damageFound(t, cluster.Any())), "0 0")
	cluster.Check()
}

func TestThePeriodicScrubMendsWhatNobodyReads(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 3, func(c *node.Config) { c.ScrubInterval = time.Second })
	newFile(t, cluster.Any().Mount("/data"), "f", rig.Noise(1, 100_000))
	flip(t, cluster.Node(3), 50_000)
	cluster.Await("it is mended", func(s admin.Status) bool { return s.Health == admin.Healthy && s.Repair.Copied == 100_000 })
}

func TestDamageWithNoGoodCopyIsReported(t *testing.T) {
	n, c := mounted(t)
	file := ok(t, c.GetAttr(newFile(t, c, "f", rig.Noise(1, 100_000))))
	flip(t, n, 50_000)
	rig.Equal(t, "what a scrub finds", fmt.Sprint(damageFound(t, n)), "1 1")
	rig.Equal(t, "the health", n.Status().Health, admin.Degraded)
	out, err := rig.Output(rig.Command(t, "check", "--data", n.Config.DataDir))
	says(t, fmt.Sprint(out, err), fmt.Sprint("inode ", file.FileID), "no good copy", "exit status 1")
}

func TestANodeThatWasDownCatchesUpOnWritesAndDeletions(t *testing.T) {
	cluster := threeNodes(t)
	c := cluster.Node(1).Mount("/data")
	fill(t, c, "old", 40)
	cluster.Kill(3)
	rig.Parallel(t, 4, 40, func(i int) error { return c.Remove(c.Root, fmt.Sprint("old", i)).Err })
	fill(t, c, "new", 30)
	cluster.Await("the missing copies are counted", func(s admin.Status) bool { return s.Repair.Missing == 2*30 })
	found, err := cluster.Any().Admin.Check(t.Context())
	rig.Equal(t, "the check", fmt.Sprint(found.OK, found.Short, found.Lost, err), "false 30 0 <nil>")

	cluster.Revive(3)
	status := cluster.Await("it has just the new objects", func(s admin.Status) bool { return s.Health == admin.Healthy && copiesIn(s) == 3*30 })
	rig.Equal(t, "the bytes copied", status.Repair.Copied, 30*40_000)
	cluster.Check()
}

func TestALostSegmentIsMadeGood(t *testing.T) {
	cluster := threeNodes(t)
	fill(t, cluster.Any().Mount("/data"), "f", 30)
	rig.Check(t, cluster.Halt(2))
	for segment := range cluster.Node(2).Disk.Files(".seg") {
		rig.Check(t, cluster.Node(2).Disk.Remove(segment))
	}
	cluster.Revive(2)
	cluster.Await("it is made good", func(s admin.Status) bool { return s.Health == admin.Healthy && s.Repair.Copied == 30*40_000 })
}

func TestAWriteNeedsTwoCopiesOfThree(t *testing.T) {
	cluster := threeNodes(t)
	c, data := cluster.Node(1).Mount("/data"), rig.Noise(1, 9000)
	failing := func(string) error { return syscall.EIO }
	cluster.Node(1).Disk.OnSync(".seg", failing)
	file := newFile(t, c, "f", data)
	cluster.Node(2).Disk.OnSync(".seg", failing)
	refused(t, nfs3.ErrIO, c.Write(file, 0, rig.Noise(2, 9000), nfs3.FileSync))
	holds(t, c, file, data)

	// Repair makes the third copy of the first write, and the sweep takes the only copy of the second.
	cluster.Node(1).Disk.Heal()
	cluster.Node(2).Disk.Heal()
	cluster.Await("each has one object", func(s admin.Status) bool { return s.Health == admin.Healthy && copiesIn(s) == 3 })
}

func TestTheSweepTakesWhatACrashLeftUncommitted(t *testing.T) {
	n, c := mounted(t)
	file := newFile(t, c, "f", rig.Noise(1, 9000))
	left := make(chan *disktest.FS, 1)
	disk := n.Disk
	disk.OnSync(".seg", func(string) error {
		disk.Heal()
		left <- disk.PowerCut(100, 0)
		return nil
	})
	ok(t, c.Write(file, 0, rig.Noise(2, 9000), nfs3.FileSync))
	cut := <-left
	if cut.Used(".seg") < 2*9000 {
		t.Fatal("the second object is not on the disk")
	}
	n = n.Restart(cut)
	await(t, "one object is left", func() bool { return copiesIn(n.Status()) == 1 })
	holds(t, n.Mount("/data"), file, rig.Noise(1, 9000))
}
