package integration

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestAllWorkGoesThroughTheSchedulerUnderItsOwnName(t *testing.T) {
	cluster := threeNodes(t)
	cluster.Any().SetShare("data", admin.ShareChange{Class: new(share.High)})
	c := cluster.Node(1).Mount("/data")
	files := populate(t, c, 1, 40, 100_000)
	cluster.Add()
	cluster.AwaitHealth()
	_, err := cluster.Any().Admin.Scrub(t.Context())
	rig.Check(t, err)
	for _, file := range files[5:] {
		ok(t, c.SetAttr(file, nfs3.Set{Size: new(uint64(0))}))
	}
	for _, purpose := range []string{"high", "rebalance", "scrub", "compaction"} {
		await(t, purpose+" is counted", func() bool { return cluster.Sum("scheduler_bytes_total", purpose) > 0 })
	}
	rig.Equal(t, "the normal class's bytes", cluster.Sum("scheduler_bytes_total", "normal"), 0)
}

func TestAFileCutUpByRandomWritesIsRewrittenUnseen(t *testing.T) {
	const size, holeAt, holeSize = 12 << 20, 2 << 20, 1 << 20
	t.Parallel()
	n := rig.Start(t)
	tune := func(changes tuning.Changes) {
		_, err := n.Admin.Tune(t.Context(), changes)
		rig.Check(t, err)
	}
	c, want, r := n.Mount("/data"), rig.Noise(1, size), rand.New(rand.NewPCG(1, 2))
	file := newFile(t, c, "f", nil)
	write := func(offset, length int) { ok(t, c.Write(file, uint64(offset), want[offset:][:length], nfs3.Unstable)) }
	scribble := func(rounds int) {
		for range rounds {
			for range 100 {
				offset := r.IntN(holeAt - 4096)
				copy(want[offset:], rig.Noise(r.Uint64(), 4096))
				write(offset, 4096)
			}
			ok(t, c.Commit(file))
		}
	}
	clear(want[holeAt:][:holeSize])
	for offset := 0; offset < size; offset += 1 << 20 {
		if offset != holeAt {
			write(offset, 1<<20)
		}
	}
	scribble(20)
	before := ok(t, c.GetAttr(file)).Attr
	tune(tuning.Changes{"rewrite-delay": "100ms"})
	// The first object also holds a large extent, and so stays.
	await(t, "the waste is gone", func() bool { return n.Status().Capacity.Stored < size+holeAt })
	if rewritten := n.Metrics().Sum("rewritten_bytes_total"); rewritten > 2*holeAt {
		t.Errorf("%v bytes were rewritten", rewritten)
	}
	rig.Equal(t, "the attributes", ok(t, c.GetAttr(file)).Attr, before)
	holds(t, c, file, want)

	for began := n.Metrics().Sum("rewritten_bytes_total"); n.Metrics().Sum("rewritten_bytes_total") == began; holds(t, c, file, want) {
		scribble(1)
	}
	found, err := n.Admin.Check(t.Context())
	rig.Check(t, err)
	rig.Equal(t, "the problems", fmt.Sprint(found.Problems), "[]")
}

// BenchmarkRewrite reads a file of random 4 KiB writes, from a disk that takes 1 ms for a read, before and after it is rewritten.
func BenchmarkRewrite(b *testing.B) {
	const blocks = 4096
	cluster := rig.NewCluster(b, 1, quiet, noCache)
	c, data := cluster.Any().Mount("/data"), rig.Noise(1, 4096)
	file := newFile(b, c, "f", nil)
	for _, block := range rand.New(rand.NewPCG(1, 2)).Perm(blocks) {
		ok(b, c.Write(file, uint64(block*len(data)), data, nfs3.Unstable))
	}
	ok(b, c.Commit(file))
	read := func() float64 {
		cluster.Any().Disk.Slow(".seg", 4, time.Millisecond/2, 0)
		defer cluster.Any().Disk.Heal()
		return timeCalls(b, 1, 1, func(int) error { return c.ReadAll(file).Err }).mean()
	}
	before := read()
	cluster.Tune("rewrite-delay", "100ms")
	await(b, "it is rewritten", func() bool { return cluster.Sum("rewritten_bytes_total") >= blocks*4096 })
	b.ReportMetric(before/read(), "times-faster")
}

// classLoad is reads that arrive at random at a fixed rate, whether or not the earlier ones have been answered.
type classLoad struct {
	class        share.Class
	reward, rate float64
	read         func(int) error
	took         timings
}

func offerLoad(t testing.TB, classes []*classLoad, until func() bool) (lost float64) {
	const deadline = 100 * time.Millisecond
	var mu sync.Mutex
	var calls sync.WaitGroup
	for seed, c := range classes {
		c.took = nil
		calls.Go(func() {
			r, due := rand.New(rand.NewPCG(uint64(seed), 0)), time.Now()
			for i := 0; !until(); i++ {
				due = due.Add(time.Duration(r.ExpFloat64() / c.rate * float64(time.Second)))
				time.Sleep(time.Until(due))
				calls.Go(func() {
					began, err := time.Now(), c.read(i)
					took := time.Since(began)
					mu.Lock()
					defer mu.Unlock()
					c.took = append(c.took, took)
					if err != nil {
						t.Error(err)
					} else if took > deadline {
						lost += c.reward
					}
				})
			}
		})
	}
	calls.Wait()
	return lost
}

// BenchmarkScheduler adds a fourth server while clients ask the three for all the reads that
// they can do. The fixed rate is the one that the reward scheduler has achieved.
func BenchmarkScheduler(b *testing.B) {
	const size, perShare = 128 << 10, 400
	rate := 0.0
	for _, mode := range []string{"reward", "background-first", "fixed-rate"} {
		b.Run(mode, func(b *testing.B) {
			cluster := rig.NewCluster(b, 3, quiet, noCache)
			head := cluster.AddHead(quiet)
			classes := []*classLoad{{class: share.High, reward: 10, rate: 60}, {class: share.Normal, reward: 5, rate: 140}, {class: share.Low, reward: 1, rate: 180}}
			for _, c := range classes {
				head.AddShare(string(c.class), admin.ShareChange{Class: &c.class})
				client := head.Mount("/" + string(c.class))
				c.read = readAtRandom(client, populate(b, client, 20, perShare/20, size))
			}
			cluster.AwaitRest()
			cluster.Tune("scheduler", mode)
			cluster.Tune("scheduler-depth", "2")
			cluster.Tune("scheduler-rate", fmt.Sprint(max(int(rate), 64<<10)))
			for n := range id.Node(3) {
				cluster.Node(n+1).Disk.Slow(".seg", 2, 7*time.Millisecond, 0)
			}
			began := time.Now()
			b.ReportMetric(offerLoad(b, classes, func() bool { return time.Since(began) > 10*time.Second })/10, "quiet-lost/s")
			quietP99 := classes[0].took.p99()

			var finished atomic.Bool
			lost := make(chan float64)
			go func() { lost <- offerLoad(b, classes, finished.Load) }()
			began = time.Now()
			cluster.Add(func(c *node.Config) {
				c.Roles = topology.Store
				c.Files.(*disktest.FS).Slow(".seg", 2, 7*time.Millisecond, 0)
			})
			for time.Since(began) < 3*time.Minute && head.Status().Health != admin.Healthy {
				time.Sleep(time.Second)
			}
			took := time.Since(began).Seconds()
			finished.Store(true)
			status := head.Status()
			if status.Health != admin.Healthy {
				b.Error("the rebalance has not finished:", status.Problems)
			}
			rate = cmp.Or(rate, float64(status.Repair.Copied)/took)
			b.ReportMetric(<-lost, "reward-lost")
			b.ReportMetric(took, "rebalance-s")
			b.ReportMetric(classes[0].took.p99()/quietP99, "top-p99/quiet")
		})
	}
}
