package rank

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	awaitLimit   = time.Second
	tidyInterval = 5 * time.Second
	// maxClientLocks bounds one client's locks on one rank, over all files.
	maxClientLocks = 1 << 16
	discardBatch   = 64
)

// claims is what a leader remembers of its lock tables.
type claims struct {
	mu      sync.Mutex
	awaited map[id.Inode][]*waiter
	// locks counts each client's at the last survey, and those that it has asked for since.
	locks map[netip.Addr]int
}

// waiter waits for a table to be past a serial.
type waiter struct {
	serial uint64
	woken  chan struct{}
}

func (c *claims) await(ino id.Inode, serial uint64) (woken <-chan struct{}, stop func()) {
	w := &waiter{serial, make(chan struct{}, 1)}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaited[ino] = append(c.awaited[ino], w)
	return w.woken, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.awaited[ino] = slices.DeleteFunc(c.awaited[ino], func(other *waiter) bool { return other == w })
		if len(c.awaited[ino]) == 0 {
			delete(c.awaited, ino)
		}
	}
}

func (c *claims) wake(ino id.Inode, serial uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range c.awaited[ino] {
		if w.serial < serial && len(w.woken) == 0 {
			w.woken <- struct{}{}
		}
	}
}

// admit counts an action's locks, and reports whether their client may have them.
func (c *claims) admit(action claim.Action) bool {
	var client netip.Addr
	var count int
	switch a := action.(type) {
	case *claim.LockRanges:
		count = len(a.Locks)
		if count > 0 {
			client = a.Locks[0].Owner.Client
		}
	case *claim.Posix:
		client, count = a.Lock.Owner.Client, map[claim.Verb]int{claim.Take: 1, claim.Offer: 1}[a.Verb]
	case *claim.Opening:
		if a.Open.Host != "" {
			client, count = a.Open.Client, 1
		}
	}
	if count == 0 {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Those since the survey may be gone again, so the bound on them is looser.
	c.locks[client] += count
	return c.locks[client] <= 4*maxClientLocks
}

func (g *reign) awaitClaims(ctx context.Context, op *metadata.AwaitClaims) (*metadata.Reply, error) {
	changed, stop := g.claims.await(op.Inode, op.Serial)
	defer stop()
	look := &metadata.Request{Op: &metadata.GetAttr{Inode: op.Inode}}
	reply, err := g.carryOut(ctx, look)
	if err != nil || reply.Errno != 0 || reply.Node.After.Claims.Serial != op.Serial {
		return reply, err
	}
	select {
	case <-changed:
	case <-g.Done():
	case <-ctx.Done():
	case <-time.After(awaitLimit):
	}
	return g.carryOut(ctx, look)
}

// tidyClaims ends the opens of dead heads and clients, and counts each client's locks.
func (g *reign) tidyClaims(ctx context.Context) (bool, error) {
	locks := map[netip.Addr]int{}
	for list, more := new(metadata.ListClaims), true; more; {
		page, err := g.own(ctx, list)
		if err != nil {
			return false, err
		}
		for _, c := range page.Claimed {
			for _, l := range c.Table.Locks {
				locks[l.Owner.Client]++
			}
			for _, o := range c.Table.Opens {
				if o.Host != "" {
					locks[o.Client]++
				}
			}
			list.After = c.Inode
			if g.hosted.Machine.Untidy(&c.Table, time.Now()) {
				g.tidy(ctx, c.Inode)
			}
		}
		more = page.More
	}
	for client, count := range locks {
		if count >= maxClientLocks {
			locks[client] = 4 * maxClientLocks
		}
	}
	g.claims.mu.Lock()
	defer g.claims.mu.Unlock()
	g.claims.locks = locks
	return false, ctx.Err()
}

// tidy leaves what it cannot do now to the next survey.
func (g *reign) tidy(ctx context.Context, ino id.Inode) {
	reply, err := g.own(ctx, &metadata.Claim{Inode: ino, Action: &claim.Tidy{}})
	if name := reply.Outcome.Bury; err == nil && name != (claim.Name{}) {
		remove := &metadata.Remove{Dir: name.Dir, Name: name.Name, IsDir: reply.Node.After.Type == metadata.Directory, Expect: ino}
		reply, err = g.router.Do(ctx, &metadata.Request{Op: remove})
		if err == nil && reply.Errno != 0 && reply.Errno < metadata.ErrAgain {
			_ = g.propose(ctx, &metadata.Claim{Inode: ino, Action: &claim.Doom{}})
		}
	}
}

// discardStreams deletes the streams of inodes that are gone. One that a head still holds waits for the next round.
func (g *reign) discardStreams(ctx context.Context) (bool, error) {
	dirs, err := g.hosted.Machine.Discards(discardBatch)
	var done atomic.Int32
	var work errgroup.Group
	for _, dir := range dirs {
		work.Go(func() error {
			reply, err := g.router.Do(ctx, &metadata.Request{Op: &metadata.ReadDir{Dir: dir, Limit: metadata.MaxListed}})
			for i, streams := 2, reply; err == nil && i < len(streams.Entries); i++ { // after "." and ".."
				_, err = g.router.Do(ctx, &metadata.Request{Op: &metadata.Remove{Dir: dir, Name: streams.Entries[i].Name}})
			}
			if err == nil {
				reply, err = g.carryOut(ctx, &metadata.Request{Op: &metadata.Discard{Dir: dir}})
			}
			if err == nil && reply.Errno == 0 {
				done.Add(1)
			}
			return err
		})
	}
	err = errors.Join(err, work.Wait())
	return done.Load() > discardBatch/2, err
}
