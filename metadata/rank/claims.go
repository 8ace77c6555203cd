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
	// maxCountedLocks is the looser bound on claims.locks, which includes locks that may have been released.
	maxCountedLocks = 4 * maxClientLocks
	discardBatch    = 64
)

// claims is what a leader remembers of its lock tables.
type claims struct {
	mu      sync.Mutex // guards the fields below
	awaited map[id.Inode][]*waiter
	// locks counts what each client held when tidyClaims last ran, plus what it has asked for since.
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
		if a.Verb == claim.Take || a.Verb == claim.Offer {
			client, count = a.Lock.Owner.Client, 1
		}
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
	c.locks[client] += count
	return c.locks[client] <= maxCountedLocks
}

func (l *leader) awaitClaims(ctx context.Context, op *metadata.AwaitClaims) (*metadata.Reply, error) {
	changed, stop := l.claims.await(op.Inode, op.Serial)
	defer stop()
	look := &metadata.Request{Op: &metadata.GetAttr{Inode: op.Inode}}
	reply, err := l.carryOut(ctx, look)
	if err != nil || reply.Errno != 0 || reply.Node.After.Claims.Serial != op.Serial {
		return reply, err
	}
	select {
	case <-changed:
	case <-l.Done():
	case <-ctx.Done():
	case <-time.After(awaitLimit):
	}
	return l.carryOut(ctx, look)
}

// tidyClaims ends the opens of dead heads and clients, passes on the breaks that those left, and counts each client's locks.
func (l *leader) tidyClaims(ctx context.Context) (bool, error) {
	locks := map[netip.Addr]int{}
	list := new(metadata.ListClaims)
	for {
		page, err := l.doOwn(ctx, list)
		if err != nil {
			return false, err
		}
		for _, c := range page.Claimed {
			countLocks(&c.Table, locks)
			list.After = c.Inode
			if l.hosted.Machine.NeedsTidying(&c.Table, l.env.Now()) {
				l.tidy(ctx, c.Inode)
			}
			l.sendOverdueBreaks(ctx, &c)
		}
		if !page.More {
			break
		}
	}
	for client, count := range locks {
		if count >= maxClientLocks {
			locks[client] = maxCountedLocks // so that admit refuses the next
		}
	}
	l.claims.mu.Lock()
	defer l.claims.mu.Unlock()
	l.claims.locks = locks
	return false, ctx.Err()
}

// countLocks adds a table's byte-range locks and NLM shares to their clients' counts.
func countLocks(table *claim.Table, counts map[netip.Addr]int) {
	for _, lock := range table.Locks {
		counts[lock.Owner.Client]++
	}
	for _, open := range table.Opens {
		if open.Host != "" {
			counts[open.Client]++
		}
	}
}

// tidy drops an inode's dead claims, and removes the doomed names whose last
// opens were among them. It leaves what it cannot do now to the next round.
func (l *leader) tidy(ctx context.Context, ino id.Inode) {
	for {
		reply, err := l.doOwn(ctx, &metadata.Claim{Inode: ino, Action: &claim.Tidy{}})
		name := reply.Outcome.Bury
		if err != nil || name == (claim.Name{}) {
			return
		}
		remove := &metadata.Remove{Dir: name.Dir, Name: name.Name, IsDir: reply.Node.After.Type == metadata.Directory, Expect: ino}
		reply, err = l.router.Do(ctx, &metadata.Request{Op: remove})
		if err != nil || reply.Errno >= metadata.ErrAgain {
			return
		}
		if reply.Errno != 0 { // The refusal is final.
			_ = l.propose(ctx, &metadata.Claim{Inode: ino, Action: claim.CallOff(name, l.hosted.Machine.Format())})
			return
		}
		if !reply.Node.After.Claims.Has(claim.Doomed) {
			return
		}
	}
}

// discardStreams deletes the streams of inodes that are gone. One that a head still holds waits for the next round.
func (l *leader) discardStreams(ctx context.Context) (bool, error) {
	dirs, err := l.hosted.Machine.Discards(discardBatch)
	var done atomic.Int32
	var work errgroup.Group
	for _, dir := range dirs {
		work.Go(func() error {
			gone, err := l.discard(ctx, dir)
			if gone {
				done.Add(1)
			}
			return err
		})
	}
	err = errors.Join(err, work.Wait())
	return done.Load() > discardBatch/2, err
}

// discard empties and destroys one directory of streams.
func (l *leader) discard(ctx context.Context, dir id.Inode) (gone bool, err error) {
	listing, err := l.router.Do(ctx, &metadata.Request{Op: &metadata.ReadDir{Dir: dir, Limit: metadata.MaxListed}})
	if err != nil {
		return false, err
	}
	const dots = 2 // "." and ".."
	for i := dots; i < len(listing.Entries); i++ {
		remove := &metadata.Remove{Dir: dir, Name: listing.Entries[i].Name}
		if _, err := l.router.Do(ctx, &metadata.Request{Op: remove}); err != nil {
			return false, err
		}
	}
	reply, err := l.carryOut(ctx, &metadata.Request{Op: &metadata.Discard{Dir: dir}})
	return err == nil && reply.Errno == 0, err
}
