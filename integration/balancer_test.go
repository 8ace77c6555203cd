package integration

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"math/bits"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

// keepBusy makes calls in each directory at a steady rate, until ctx ends.
func keepBusy(ctx context.Context, heads []nfs3.Client, dirs []nfs3.Handle, pause time.Duration) (wait func() error) {
	var load errgroup.Group
	for i, dir := range dirs {
		load.Go(func() (err error) {
			c, ticker := heads[i%len(heads)], time.NewTicker(pause)
			defer ticker.Stop()
			for ; ctx.Err() == nil && err == nil; <-ticker.C {
				err = cmp.Or(c.Create(dir, "f", 0o644).Err, c.Lookup(dir, "f").Err, c.GetAttr(dir).Err, c.Remove(dir, "f").Err)
			}
			return err
		})
	}
	return load.Wait
}

func makeDirs(t testing.TB, c nfs3.Client, prefix string, count int) (dirs []nfs3.Handle) {
	for i := range count {
		dirs = append(dirs, ok(t, c.Mkdir(c.Root, fmt.Sprint(prefix, i), 0o777)).Handle)
	}
	return dirs
}

// busiestShare returns the largest part of the next requests that one rank serves.
func busiestShare(cluster *rig.Cluster, requests uint64) float64 {
	before := cluster.AwaitRest()
	var most, total uint64
	cluster.Await("enough requests are served", func(s admin.Status) bool {
		most, total = 0, 0
		for i, r := range s.Ranks {
			served := r.Requests - min(before.Ranks[i].Requests, r.Requests)
			most, total = max(most, served), total+served
		}
		time.Sleep(100 * time.Millisecond) // A status is work for the nodes too.
		return total >= requests
	})
	return float64(most) / float64(total)
}

func TestBusyDirectoriesSpreadByThemselves(t *testing.T) {
	cluster := threeNodes(t)
	heads := mountAll(cluster)
	ctx, stop := context.WithCancel(t.Context())
	wait := keepBusy(ctx, heads, makeDirs(t, heads[0], "d", 12), 200*time.Millisecond)
	await(t, "no rank serves half the requests", func() bool { return busiestShare(cluster, 500) < 0.5 })
	stop()
	rig.Check(t, wait())
	says(t, cluster.History()[0].Reason, "rank 0 served")
	cluster.Check()
}

// BenchmarkBalancer reports how soon twelve busy directories spread, and how many moves have no good reason.
func BenchmarkBalancer(b *testing.B) {
	cluster := rig.NewCluster(b, 3, onRealDisk)
	heads := mountAll(cluster)
	burst := func(prefix string) (moves int) {
		before := len(cluster.History())
		ctx, stop := context.WithTimeout(b.Context(), 2*time.Second)
		defer stop()
		rig.Check(b, keepBusy(ctx, heads, makeDirs(b, heads[0], prefix, 12), time.Microsecond)())
		time.Sleep(30 * time.Second)
		return len(cluster.History()) - before
	}
	cluster.AwaitRest()
	needless := burst("before")
	ctx, stop := context.WithCancel(b.Context())
	began, wait := time.Now(), keepBusy(ctx, heads, makeDirs(b, heads[0], "d", 12), time.Microsecond)
	await(b, "no rank serves half the requests", func() bool { return busiestShare(cluster, 4000) < 0.5 })
	b.ReportMetric(time.Since(began).Seconds(), "spread-s")
	time.Sleep(time.Minute - time.Since(began))
	moves := len(cluster.History())
	time.Sleep(90 * time.Second) // which is longer than a subtree rests
	b.ReportMetric(busiestShare(cluster, 20_000), "busiest-share")
	b.ReportMetric(float64(moves), "moves")
	b.ReportMetric(float64(len(cluster.History())-moves), "steady-moves")
	b.ReportMetric(float64(needless+burst("during")), "burst-moves")
	stop()
	rig.Check(b, wait())
}

// BenchmarkRanks reports creates a second once the balancer has spread them. Each rank
// has a fixed capacity, because the ranks share this machine's processors.
func BenchmarkRanks(b *testing.B) {
	const capacity, dirCount = 150, 64
	var single float64
	for _, ranks := range []int{1, 2, 4, 8} {
		b.Run(fmt.Sprint(ranks), func(b *testing.B) {
			cluster := rig.NewCluster(b, ranks, onRealDisk, func(c *node.Config) { c.Lab.Capacity = capacity })
			cluster.AwaitRest()
			heads := mountAll(cluster)
			ctx, stop := context.WithCancel(b.Context())
			var created atomic.Int64
			var load errgroup.Group
			for i, dir := range makeDirs(b, heads[0], "d", dirCount) {
				load.Go(func() (err error) {
					for ; ctx.Err() == nil && err == nil; created.Add(1) {
						err = heads[i%ranks].Create(dir, rand.Text(), 0o644).Err
					}
					return err
				})
			}
			time.Sleep(time.Duration(bits.Len(uint(ranks-1))) * 30 * time.Second)
			before, began := created.Load(), time.Now()
			time.Sleep(10 * time.Second)
			rate := float64(created.Load()-before) / time.Since(began).Seconds()
			stop()
			rig.Check(b, load.Wait())
			single = cmp.Or(single, rate)
			b.ReportMetric(rate, "creates/s")
			b.ReportMetric(rate/single, "times-one-rank")
		})
	}
}
