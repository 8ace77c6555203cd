package integration

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

func awaitSync(cluster *rig.Cluster, copies int) {
	cluster.Await(fmt.Sprint("writes wait for ", copies), func(s admin.Status) bool { return s.Copies.Sync == copies })
}

func TestNoReadIsStaleWhileTheCountOfCopiesChanges(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 3, noCache)
	cluster.Tune("sync-interval", "200ms")
	cluster.Tune("sync-write-threshold", "1")
	cluster.Tune("sync-read-threshold", "1e6")
	cluster.Node(3).Disk.Slow(".seg", 1, 0, 50*time.Millisecond)
	heads := mountAll(cluster)
	ctx, stop := context.WithCancel(t.Context())
	var load errgroup.Group
	for i := range 3 {
		file := newFile(t, heads[i], fmt.Sprint(i), nil)
		load.Go(func() error {
			for round := uint64(0); ctx.Err() == nil; round++ {
				data := rig.Noise(round, 8000)
				wrote, read := heads[i].Write(file, 0, data, nfs3.FileSync), heads[(i+1)%3].Read(file, 0, 8000)
				if wrote.Err != nil || !bytes.Equal(read.Data, data) {
					return fmt.Errorf("round %d: the write gave %w, and the read %w or other data", round, wrote.Err, read.Err)
				}
				time.Sleep(20 * time.Millisecond) // It leaves the processors to other tests.
			}
			return nil
		})
	}
	awaitSync(cluster, 2)
	cluster.Tune("sync-write-threshold", "1e6")
	cluster.Tune("sync-read-threshold", "1")
	awaitSync(cluster, 3)
	stop()
	rig.Check(t, load.Wait())
	cluster.Check()
}

func TestAPrimaryThatDiesWithABacklogLosesNothing(t *testing.T) {
	const count, size = 100, 5000
	cluster := threeNodes(t)
	cluster.Tune("sync-copies-max", "2")
	stuck := make(chan struct{})
	release := sync.OnceFunc(func() { close(stuck) })
	defer release()
	cluster.Node(3).Disk.OnSync(".seg", func(string) error { <-stuck; return nil })
	files := populate(t, cluster.Node(1).Mount("/data"), 10, count/10, size)
	rig.Equal(t, "the backlog", cluster.Sum("replication_backlog"), count)
	cluster.Kill(1)
	release()
	cluster.Await("the follower has its copies", func(s admin.Status) bool { return s.Nodes[2].Objects == count })
	cluster.Revive(1)
	cluster.AwaitHealth()
	cluster.Kill(2)
	c := cluster.Node(3).Mount("/data")
	for i, file := range files {
		holds(t, c, file, rig.Noise(uint64(i), size))
	}
}

func TestAFollowerThatFellBehindGetsItsQueue(t *testing.T) {
	cluster := threeNodes(t)
	cluster.Tune("sync-copies-max", "2")
	cluster.Node(1).Disk.Slow(".seg", 1, 0, time.Second)
	populate(t, cluster.Node(1).Mount("/data"), 16, 10, 5000)
	cluster.Node(1).Disk.Heal()
	cluster.Await("the backlog is gone", func(s admin.Status) bool { return s.Copies.Backlog == 0 && s.Nodes[0].Objects == 160 })
}

// BenchmarkSlowFollower writes to servers that sync in 1 ms, but for one that takes 10.
func BenchmarkSlowFollower(b *testing.B) {
	cluster := rig.NewCluster(b, 3, quiet)
	for i, sync := range []time.Duration{time.Millisecond, time.Millisecond, 10 * time.Millisecond} {
		cluster.Node(id.Node(i+1)).Disk.Slow(".seg", 1, 0, sync)
	}
	c, data := cluster.Node(1).Mount("/data"), rig.Noise(1, 16<<10)
	files := populate(b, c, 1, 64, len(data))
	write := func(i int) error { return c.Write(files[i%len(files)], 0, data, nfs3.FileSync).Err }
	cluster.Tune("sync-copies-min", "3")
	all := timeCalls(b, 4, 2000, write).mean()
	cluster.Tune("sync-copies-min", "")
	adaptive := timeCalls(b, 4, 6000, write).mean() // with the time that it takes to switch
	b.ReportMetric(all, "all-three-ms")
	b.ReportMetric(adaptive/all, "adaptive/all-three")
	cluster.Check()
}
