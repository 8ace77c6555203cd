//go:build faults

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/ops/admin"
)

// A workload is what some clients do in a directory, and the check of what they saw.
type workload interface {
	// worker returns one client's step.
	worker(*client) func()
	// movable are the directories that the operator keeps moving between ranks.
	movable() []place
	// verify runs once the workers and the faults have ended.
	verify(*client)
}

var workloads = []struct {
	name    string
	new     func(*client, place) workload
	workers int
}{
	{"names", newNamespace, 6}, {"blocks", newBlocks, 6}, {"relay", newRelay, 4},
	{"locks", newMutex, 3}, {"ledger", newLedger, 2}, {"tangle", newTangle, 2}, {"rights", newRights, 1},
}

// pace leaves the processors some time for the clocks of the nodes.
const pace = 5 * time.Millisecond

// round runs all workloads through one schedule, checks them, and deletes their files. It returns the first finding.
func (c *cluster) round(s schedule) error {
	c.diary.Printf("schedule %d", s.seed)
	c.ailing.Store(false)
	owner := c.newClient(s.seed)
	defer owner.close()
	root := place{handle: owner.must("mount", func(n nfs3.Client) nfs3.Result {
		mounted, err := n.Mount("/data")
		return nfs3.Result{Handle: mounted.Root, Err: err}
	}).Handle}
	before := c.activity()

	calm, endStorm := context.WithCancel(c.ctx)
	defer endStorm()
	var workers sync.WaitGroup
	repeat := func(seed uint64, begin func(*client) func()) {
		workers.Go(func() {
			worker := c.newClient(seed)
			defer worker.close()
			for step := begin(worker); calm.Err() == nil; time.Sleep(pace) {
				step()
			}
		})
	}
	var running []workload
	var movable []place
	for _, kind := range workloads {
		w := kind.new(owner, owner.mkdir(root, kind.name))
		running, movable = append(running, w), append(movable, w.movable()...)
		for range kind.workers {
			repeat(owner.Uint64(), w.worker)
		}
	}
	for range 3 {
		repeat(owner.Uint64(), func(operator *client) func() { return func() { operator.meddle(calm, movable) } })
	}
	c.awaitStatus(func(status admin.Status) string {
		workers.Go(func() {
			if status.Format < wire.NewestFormat {
				c.upgrade(s)
			}
			c.compareOften()
		})
		return ""
	})
	c.storm(s)
	time.Sleep(time.Second) // What a fault has held back lands among new calls.
	endStorm()

	watchdog := time.AfterFunc(2*hang, func() { c.hung("a client's call") })
	defer watchdog.Stop()
	workers.Wait()
	for _, w := range running {
		if c.ctx.Err() == nil {
			w.verify(owner)
		}
	}
	c.diary.Print("the workloads are verified")
	c.audit()
	c.tally.addActivity(before, c.activity())
	owner.empty(root.handle)
	watchdog.Stop()
	c.awaitSpace()
	c.tally.add("schedules", 1)
	return context.Cause(c.ctx)
}

// meddle is an operator who moves subtrees, and changes how many copies a write waits for. Commands may fail.
func (c *client) meddle(calm context.Context, movable []place) {
	ctx, cancel := context.WithTimeout(calm, patience)
	defer cancel()
	if c.IntN(8) == 0 {
		counts := pick(c.Rand, "22", "23", "33")
		if _, err := c.anyHead().admin.Tune(ctx, tuning.Changes{"sync-copies-min": counts[:1], "sync-copies-max": counts[1:]}); err == nil {
			c.tally.add("background: copy counts set", 1)
		}
	} else {
		path := "data/" + strings.ReplaceAll(pick(c.Rand, movable...).path, `\`, "/")
		_ = c.anyHead().admin.MoveSubtree(ctx, path, id.Rank(c.IntN(len(c.machines))))
	}
	time.Sleep(100 * time.Millisecond)
}

// upgrade is an operator who runs `nasd upgrade` at some moment of the storm, and again until it is accepted.
func (c *cluster) upgrade(s schedule) {
	time.Sleep(time.Duration(rand.New(rand.NewPCG(s.seed, 1)).Int64N(int64(stormLength))))
	c.insist("upgrade", func(ctx context.Context, a *admin.Client) error {
		_, err := a.Upgrade(ctx)
		c.diary.Print("nasd upgrade: ", err)
		return err
	})
	c.tally.add("background: upgrades", 1)
}

func (c *cluster) compareOften() {
	c.insist("compare the replicas often", func(ctx context.Context, a *admin.Client) error {
		_, err := a.Tune(ctx, tuning.Changes{"digest-interval": "500ms"})
		return err
	})
}

// audit has the cluster mend itself, and then runs `nasd check`.
func (c *cluster) audit() {
	c.insist("scrub", func(ctx context.Context, a *admin.Client) error {
		nodes, err := a.Scrub(ctx)
		for _, n := range nodes {
			if n.Unmended > 0 || n.Error != "" {
				err = fmt.Errorf("%+v", n)
			}
		}
		return err
	})
	c.awaitHealth()
	c.insist("check", func(ctx context.Context, a *admin.Client) error {
		found, err := a.Check(ctx)
		if err == nil && !found.OK {
			err = fmt.Errorf("%q", found.Problems)
			if int(found.Short) < len(found.Problems) { // Only copies may still be on their way.
				c.fail("nasd check: %v", err)
			}
		}
		return err
	})
	c.awaitStatus(func(s admin.Status) string {
		for _, r := range s.Ranks {
			for _, d := range r.Divergences { // No fault may change what a replica applies, though a rebuild would hide it.
				c.fail("the replica of rank %d on node %d has diverged", r.ID, d.Node)
			}
		}
		if s.Format != wire.NewestFormat || s.Upgrade.State != admin.UpgradeNone {
			return "the upgrade is not over"
		}
		return ""
	})
	c.diary.Print("the check is clean")
}

func (c *client) empty(dir nfs3.Handle) {
	for _, e := range c.list(dir).Entries {
		entry := c.must("look up", func(n nfs3.Client) nfs3.Result { return n.Lookup(dir, e.Name) })
		if entry.Type != nfs3.Directory {
			c.must("remove", func(n nfs3.Client) nfs3.Result { return n.Remove(dir, e.Name) })
			continue
		}
		c.empty(entry.Handle)
		c.must("rmdir", func(n nfs3.Client) nfs3.Result { return n.Rmdir(dir, e.Name) })
	}
}

// awaitSpace waits until the disks themselves show that the files are gone.
func (c *cluster) awaitSpace() {
	const oneSegment = 6 << 20
	c.awaitStatus(func(s admin.Status) string {
		var inodes uint64
		for _, r := range s.Ranks {
			inodes += r.Inodes
		}
		for _, m := range c.machines {
			if used := m.disk.Files().Used(".seg"); used > oneSegment {
				return fmt.Sprintf("node %d still has %d bytes of segments", m.id, used)
			}
		}
		if s.Capacity.Stored > 0 || inodes != 1 || s.Health != admin.Healthy {
			return "inodes or objects are left"
		}
		return ""
	})
	c.diary.Print("the space is back")
}
