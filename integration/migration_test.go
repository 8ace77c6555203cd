package integration

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestClientsCarryOnWhileALargeSubtreeMoves(t *testing.T) {
	cluster := threeRanks(t)
	t.Logf("%+v", moveUnderLoad(t, cluster, 5000))
}

// BenchmarkMigration reports for how long 50,000 busy inodes are frozen.
func BenchmarkMigration(b *testing.B) {
	cluster := rig.NewCluster(b, 3, onRealDisk)
	cluster.Tune("balancer", "off")
	move := moveUnderLoad(b, cluster, 50_000)
	b.ReportMetric(move.FrozenMS, "frozen-ms")
	b.ReportMetric(move.took.Seconds(), "move-s")
	b.ReportMetric(float64(move.longestCall.Milliseconds()), "longest-call-ms")
}

func onRealDisk(c *node.Config) { c.Files, c.Log = nil, slog.New(slog.DiscardHandler) }

type measuredMove struct {
	coordination.Move
	took, longestCall time.Duration
}

func moveUnderLoad(t testing.TB, cluster *rig.Cluster, count int) (move measuredMove) {
	heads := mountAll(cluster)
	c, data := heads[1], rig.Noise(1, 9000)
	top, dirs, files := ok(t, c.Mkdir(c.Root, "big", 0o777)).Handle, make([]nfs3.Handle, 50), make([]nfs3.Handle, count)
	for i := range dirs {
		dirs[i] = ok(t, c.Mkdir(top, fmt.Sprint(i), 0o777)).Handle
	}
	rig.Parallel(t, 64, count, func(i int) error {
		r := heads[0].Create(dirs[i%len(dirs)], fmt.Sprint(i), 0o644)
		files[i] = r.Handle
		return r.Err
	})
	firstPage := ok(t, c.ReadDir(dirs[0], 0, 0, 1000)).Entries

	var load errgroup.Group
	var moved atomic.Bool
	written, longest := make([]int, 8), make([]time.Duration, 8)
	verifier := ok(t, c.Commit(files[0])).Verifier
	for w := range written {
		load.Go(func() error {
			for ; !moved.Load(); written[w]++ {
				began, name := time.Now(), fmt.Sprint("busy-", w)
				if err := cmp.Or(c.Write(files[w], uint64(written[w]), data[written[w]%len(data):][:1], nfs3.Unstable).Err,
					heads[w%3].Create(dirs[1+w], name, 0o644).Err, heads[w%3].Remove(dirs[1+w], name).Err); err != nil {
					return err
				}
				longest[w] = max(longest[w], time.Since(began))
			}
			return nil
		})
	}
	began := time.Now()
	cluster.Move("big", 2)
	move.took = time.Since(began)
	moved.Store(true)
	rig.Check(t, load.Wait())
	move.Move, move.longestCall = cluster.History()[0], slices.Max(longest)

	for w, size := range written {
		rig.Equal(t, "the verifier", ok(t, c.Commit(files[w])).Verifier, verifier)
		rig.Equal(t, "the data's being whole", bytes.Equal(ok(t, heads[2].ReadAll(files[w])).Data, bytes.Repeat(data, size/len(data)+1)[:size]), true)
	}
	rest := ok(t, c.ReadDir(dirs[0], firstPage[len(firstPage)-1].Cookie, 0, 1<<20)).Entries
	rig.Equal(t, "the length of the listing", len(firstPage)+len(rest), 2+count/len(dirs))
	rig.Parallel(t, 16, count/10, func(i int) error { return heads[i%3].GetAttr(files[10*i]).Err })
	awaitInodes(cluster, 1, 0, uint64(1+len(dirs)+count))
	cluster.Check()
	return move
}

// tripwire holds a rank's leader just after it has carried out a given step.
type tripwire struct {
	step          atomic.Pointer[string]
	hit, released chan struct{}
}

func (w *tripwire) witness(_ id.Rank, request *metadata.Request, reply *metadata.Reply) {
	armed, step := w.step.Load(), reflect.TypeOf(request.Op).Elem().Name()
	if len(request.Borrowed.Loans) > 0 {
		step = "Decide"
	}
	if armed != nil && *armed == step && reply.Errno == 0 && w.step.CompareAndSwap(armed, nil) {
		w.hit <- struct{}{}
		<-w.released
	}
}

// crashTest has a source, rank 1, and a target, rank 2, and a head of its own that outlives them.
type crashTest struct {
	*testing.T
	cluster *rig.Cluster
	head    *rig.Node
	wire    tripwire
	random  *rand.Rand
	victims []id.Rank
}

// crashAfter runs do, and cuts the power of the victims' leaders once it has got as far as a step.
func (c *crashTest) crashAfter(step string, do func() error) error {
	status := c.cluster.AwaitRest()
	c.wire.step.Store(&step)
	done := make(chan error, 1)
	go func() { done <- do() }()
	await(c, step+" is reached", func() bool { return c.wire.step.Load() == nil })
	<-c.wire.hit
	var nodes []id.Node
	for _, rank := range c.victims {
		nodes = append(nodes, c.cluster.At(status.Ranks[rank].Leader))
		c.cluster.Isolate(nodes[len(nodes)-1], true)
	}
	c.wire.released <- struct{}{}
	c.cluster.Kill(nodes...)
	c.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	for _, n := range nodes[1:] {
		c.cluster.Revive(n)
	}
	defer c.cluster.Revive(nodes[0])
	await(c, "the call ends after a crash at "+step, func() bool { return len(done) > 0 })
	return <-done
}

func TestACrashAtAnyStepLeavesOneOwnerAndTheCallDoneOnce(t *testing.T) {
	t.Parallel()
	for name, victims := range map[string][]id.Rank{"source": {1}, "target": {2}, "both": {1, 2}} {
		t.Run(name, func(t *testing.T) {
			c := &crashTest{T: t, victims: victims, random: rand.New(rand.NewPCG(uint64(len(name)), 0))}
			c.wire.hit, c.wire.released = make(chan struct{}), make(chan struct{})
			c.cluster = threeRanks(t, func(config *node.Config) { config.Lab.Witness = c.wire.witness })
			c.head = c.cluster.Add(withRoles("head"))
			c.migrations()
			c.transactions()
		})
	}
}

func (c *crashTest) migrations() {
	client := c.head.Mount("/data")
	checkers := newCheckers(c.T, client, 1)
	for _, step := range []string{"Admit", "Depart", "Mark", "Stage", "Freeze", "Switch", "Settle", "Sweep", "Conclude"} {
		c.cluster.Move("model-0", 1)
		exercise(c.T, checkers, 40, client)
		c.cluster.Check() // which also waits for the last move to be concluded
		if err := c.crashAfter(step, func() error { return c.head.Admin.MoveSubtree(c.Context(), "data/model-0", 2) }); err != nil {
			c.Errorf("after %s: %v", step, err)
		}
		rig.Check(c, checkers[0].Verify(client))
		c.cluster.Await("the source is empty", func(s admin.Status) bool { return s.Ranks[1].Leader.IsValid() && s.Ranks[1].Inodes == 0 })
	}
}

func (c *crashTest) transactions() {
	client := c.head.Mount("/data")
	from, to := dirOn(c.T, c.cluster, client, "from", 1), dirOn(c.T, c.cluster, client, "to", 2)
	for _, step := range []string{"Lend", "Decide", "Settle", "Conclude"} {
		moved, replaced := ok(c, client.Create(from, step, 0o644)), ok(c, client.Create(to, step, 0o644))
		c.cluster.Check()
		rig.Check(c, c.crashAfter(step, func() error { return client.Rename(from, step, to, step).Err }))
		refused(c, nfs3.ErrNoEnt, client.Lookup(from, step))
		refused(c, nfs3.ErrStale, client.GetAttr(replaced.Handle))
		rig.Equal(c, "the file", ok(c, client.Lookup(to, step)).FileID, moved.FileID)
		ok(c, client.Remove(to, step))
	}
	c.cluster.Check()
}
