package integration

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func noCache(c *node.Config) { c.ReadCache = 0 }

// populate makes directories of files, of which the nth holds rig.Noise(n, size).
func populate(t testing.TB, c nfs3.Client, dirCount, perDir, size int) []nfs3.Handle {
	dirs, files := makeDirs(t, c, "d", dirCount), make([]nfs3.Handle, dirCount*perDir)
	rig.Parallel(t, 16, dirCount, func(d int) (err error) {
		for i := d * perDir; i < (d+1)*perDir && err == nil; i++ {
			made := c.Create(dirs[d], fmt.Sprint(i), 0o644)
			files[i], err = made.Handle, cmp.Or(made.Err, c.Write(made.Handle, 0, rig.Noise(uint64(i), size), nfs3.FileSync).Err)
		}
		return err
	})
	return files
}

func TestSmallFilesComeInBatchesAndWithTheirMetadata(t *testing.T) {
	cluster := threeNodes(t)
	cluster.Tune("small-threshold", "0")
	files := populate(t, cluster.Node(1).Mount("/data"), 1, 100, 10_000)
	walker := cluster.AddHead(func(*node.Config) {})
	c := walker.Mount("/data")
	for i, file := range files {
		holds(t, c, file, rig.Noise(uint64(i), 10_000))
		if i == 2 {
			await(t, "a batch has come", func() bool { return walker.Metrics().Sum("small_prefetched_total") >= 32 })
		}
	}
	if misses := walker.Metrics().Sum("cache_reads_total", "miss"); misses > 100-32 {
		t.Errorf("%v misses", misses)
	}

	c = cluster.AddHead(noCache).Mount("/data")
	await(t, "the metadata server returns it", func() bool {
		holds(t, c, files[7], rig.Noise(7, 10_000))
		return cluster.Sum("small_served_total") > 0
	})
	ok(t, c.Write(files[7], 0, rig.Noise(1, 10_000), nfs3.FileSync))
	holds(t, c, files[7], rig.Noise(1, 10_000))
}

func TestAReadFromAStuckServerIsHedged(t *testing.T) {
	cluster := threeNodes(t)
	cluster.Tune("small-limit", "0")
	files := populate(t, cluster.Node(1).Mount("/data"), 1, 1, 10_000)
	c, stuck := cluster.Node(2).Mount("/data"), make(chan struct{})
	defer close(stuck)
	cluster.Node(2).Disk.OnRead(".seg", func(string) error { <-stuck; return nil })
	holds(t, c, files[0], rig.Noise(0, 10_000))
	rig.Equal(t, "the hedges", cluster.Sum("hedged_reads_total"), 1)
}

func TestTheCacheDiskIsWarmAfterARestartAndItsFaultsCostOnlySpeed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir() + "/cache"
	n := rig.Start(t, func(c *node.Config) { c.CacheDir, c.DiskCache, c.ReadCache = dir, 64<<20, 4<<20 })
	files := populate(t, n.Mount("/data"), 1, 10, 100_000)
	readAll := func() {
		c := n.Mount("/data")
		for i, file := range files {
			holds(t, c, file, rig.Noise(uint64(i), 100_000))
		}
	}
	loaded := func() bool { return n.Metrics().Sum("disk_cache_bytes") >= 1_000_000 }
	readAll()
	await(t, "the blocks are written", loaded)
	n = n.Restart(n.Disk)
	await(t, "the cache is loaded", loaded)
	readAll()
	rig.Equal(t, "the hits", n.Metrics().Sum("disk_cache_reads_total", "hit"), 10)

	rig.Check(t, errors.Join(n.Halt(), os.RemoveAll(dir), os.WriteFile(dir, nil, 0o600)))
	n = n.Restart(n.Disk)
	readAll()
	await(t, "the fault is counted", func() bool { return n.Metrics().Sum("disk_cache_faults_total") > 0 })
}

// oneCopyTogether has the layout in which a directory is on one server alone.
func oneCopyTogether(cluster *rig.Cluster) {
	cluster.Tune("copies", "1-at-risk")
	cluster.Any().SetShare("data", admin.ShareChange{Layout: new(share.Together)})
	cluster.Await("there is one copy", func(s admin.Status) bool { return s.Copies.Target == 1 && s.Health == admin.Healthy })
}

func TestTheLayoutsAndTheNumberOfCopies(t *testing.T) {
	cluster := threeNodes(t)
	_, err := cluster.Any().Admin.Tune(t.Context(), tuning.Changes{"copies": "1"})
	says(t, fmt.Sprint(err), "1-at-risk")
	_, err = cluster.Any().Admin.Tune(t.Context(), tuning.Changes{"sync-copies-min": "3", "sync-copies-max": "2"})
	says(t, fmt.Sprint(err), "sync-copies-min is 3")
	holders := func() (count int) {
		for _, n := range cluster.AwaitHealth().Nodes {
			count += min(int(n.Objects), 1)
		}
		return count
	}
	oneCopyTogether(cluster)
	c := cluster.Node(1).Mount("/data")
	files := populate(t, c, 1, 40, 5000)
	rig.Equal(t, "the servers of a directory", holders(), 1)
	cluster.Any().SetShare("data", admin.ShareChange{Layout: new(share.Striped)})
	for i := range 60 {
		newFile(t, c, fmt.Sprint(i), rig.Noise(1, 5000))
	}
	rig.Equal(t, "the servers of striped files", holders(), 3)
	cluster.Tune("copies", "")
	cluster.Await("the copies are made", func(s admin.Status) bool { return s.Health == admin.Healthy && s.Nodes[0].Objects == 100 })
	holds(t, c, files[3], rig.Noise(3, 5000))
	cluster.Check()
}

func TestSimulateTakesAnyTextAndRefusesBadNumbers(t *testing.T) {
	simulate := func(trace string, args ...string) (string, error) {
		cmd := rig.Command(t, append([]string{"cache", "simulate", "--trace", "-", "--entries", "2"}, args...)...)
		cmd.Stdin = strings.NewReader(trace)
		return rig.Output(cmd)
	}
	for _, trace := range []string{"a\nb\na\nb", "a\rb\ra\rb", "\ufeffa\r\nb\r\n\r\na\r\nb\r\n", "\xff\xfea\x00\n\x00b\x00\n\x00a\x00\n\x00b\x00"} {
		out, _ := simulate(trace, "--costs", "4")
		rig.Equal(t, "the output", out, "lru\t0.500000\t2.000000\nlat\t0.500000\t2.000000\nwlfru\t0.500000\t2.000000\n")
	}
	for flag, value := range map[string]string{"--entries": "0", "--costs": "1,NaN"} {
		out, _ := simulate("a", flag, value)
		says(t, out, flag)
	}
}

// timings are the times that calls took.
type timings []time.Duration

func (t timings) mean() (ms float64) {
	for _, took := range t {
		ms += took.Seconds() * 1000 / float64(len(t))
	}
	return ms
}

func (t timings) p99() (ms float64) {
	return slices.Sorted(slices.Values(t))[len(t)*99/100].Seconds() * 1000
}

func timeCalls(t testing.TB, workers, count int, call func(i int) error) timings {
	all := make(timings, count)
	rig.Parallel(t, workers, count, func(i int) error {
		began := time.Now()
		err := call(i)
		all[i] = time.Since(began)
		return err
	})
	return all
}

func readAtRandom(c nfs3.Client, files []nfs3.Handle) func(int) error {
	return func(i int) error {
		return c.Read(files[rand.New(rand.NewPCG(uint64(i), 1)).IntN(len(files))], 0, 1<<20).Err
	}
}

func quiet(c *node.Config) { c.Log = slog.New(slog.DiscardHandler) }

// slowOne makes a read take about 2 ms on the first three servers, and then on one of them ten times that.
func slowOne(cluster *rig.Cluster, between func()) {
	for n := range id.Node(3) {
		cluster.Node(n+1).Disk.Slow(".seg", 16, time.Millisecond, 0)
	}
	between()
	cluster.Node(2).Disk.Slow(".seg", 16, 10*time.Millisecond, 0)
}

// BenchmarkCachePolicies reads files at random through a cache that holds two fifths of them.
func BenchmarkCachePolicies(b *testing.B) {
	cluster := rig.NewCluster(b, 3, quiet, func(c *node.Config) { c.SmallCache = 0 })
	oneCopyTogether(cluster)
	files, lru := populate(b, cluster.Node(1).Mount("/data"), 120, 10, 32<<10), 0.0
	slowOne(cluster, func() {})
	for _, policy := range evict.Kinds() {
		read := readAtRandom(cluster.AddHead(func(c *node.Config) { c.CachePolicy = policy }).Mount("/data"), files)
		mean := timeCalls(b, 4, 20_000, read)[10_000:].mean()
		lru = cmp.Or(lru, mean)
		b.ReportMetric(mean, string(policy)+"-ms")
		b.ReportMetric(mean/lru, string(policy)+"/lru")
	}
}

// BenchmarkSlowServer reads with no cache from three copies, before and after the server that a head prefers slows down.
func BenchmarkSlowServer(b *testing.B) {
	cluster := rig.NewCluster(b, 3, quiet, noCache, func(c *node.Config) { c.SmallCache = 0 })
	read, before := readAtRandom(cluster.Node(2).Mount("/data"), populate(b, cluster.Node(1).Mount("/data"), 20, 10, 32<<10)), 0.0
	cluster.AwaitRest()
	slowOne(cluster, func() { before = timeCalls(b, 4, 8000, read).p99() })
	after := timeCalls(b, 4, 8000, read).p99()
	b.ReportMetric(before, "p99-ms")
	b.ReportMetric(after/before, "slowed/before")
}

// BenchmarkSmallFiles reports the disk space of 100,000 files of 1 to 16 KiB over their bytes, and the time to walk them.
func BenchmarkSmallFiles(b *testing.B) {
	const dirCount, perDir = 100, 1000
	n := rig.Start(b, onRealDisk)
	used := func() (bytes int64) {
		rig.Check(b, filepath.WalkDir(n.Config.DataDir, func(_ string, entry fs.DirEntry, _ error) error {
			if info, err := entry.Info(); err == nil {
				bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
			}
			return nil
		}))
		return bytes
	}
	c, empty, data := n.Mount("/data"), used(), rig.Noise(1, 16<<20)
	dirs := makeDirs(b, c, "d", dirCount)
	var total atomic.Int64
	rig.Parallel(b, 32, dirCount*perDir, func(i int) error {
		r := rand.New(rand.NewPCG(uint64(i), 0))
		content := data[r.IntN(15<<20):][:1<<10+r.IntN(15<<10+1)]
		total.Add(int64(len(content)))
		made := c.Create(dirs[i/perDir], fmt.Sprint("file", i), 0o644)
		return cmp.Or(made.Err, c.Write(made.Handle, 0, content, nfs3.FileSync).Err)
	})
	b.ReportMetric(float64(used()-empty)/float64(total.Load()), "space/bytes")
}

// BenchmarkNeighbours reads a directory's small files in order, from servers that take 2 ms for a read.
func BenchmarkNeighbours(b *testing.B) {
	cluster := rig.NewCluster(b, 3, quiet, func(c *node.Config) { c.SmallCache = 0 })
	files := populate(b, cluster.Node(1).Mount("/data"), 2, 500, 8<<10)
	slowOne(cluster, func() {})
	for _, neighbours := range []string{"0", "32"} {
		cluster.Tune("small-neighbours", neighbours)
		c := cluster.AddHead(quiet).Mount("/data")
		b.ReportMetric(timeCalls(b, 1, len(files), func(i int) error { return c.Read(files[i], 0, 8<<10).Err }).mean(), "ms-with-"+neighbours)
	}
}
