package vfs

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// outdatePatience is how long a change waits for the breaks that it causes on its own head to be sent.
const outdatePatience = time.Second

// WatchListing returns once every later change to what a directory's lease covers will break it.
// It must be called before the client learns of the lease.
func (fs *FS) WatchListing(ctx context.Context, h *Handle) *Listing {
	n := fs.notifier
	l := &Listing{
		dir:     h.Inode,
		lease:   h.Lease.Key,
		path:    []Inode{h.Inode},
		expires: time.Now().Add(listingTerm),
		table:   n.listings,
	}
	l.outdate = func() {
		// This keeps trying through faults. It fails if the directory has gone, or the head is stopping.
		_, _ = fs.claims.apply(fs.life.lasting, &Caller{}, l.dir, &claim.Outdate{Only: l.lease})
	}
	n.awaitFeeds()
	chain, err := n.tree.Ancestry(ctx, l.dir)
	if err != nil {
		l.expires = time.Now() // Nothing says what is above it, so the lease ends at once.
		chain = []Entry{{}}
	}
	l.share = chain[0].Attr.Share
	for _, dir := range chain[1:] {
		l.path = append(l.path, dir.Inode)
	}
	n.listings.add(l)
	return l
}

// outdate starts to break the leases of listings, and returns a channel that is closed once that is done.
func (n *notifier) outdate(listings []*Listing) <-chan struct{} {
	done := make(chan struct{})
	if len(listings) == 0 {
		close(done)
		return done
	}
	n.life.start(func() {
		defer close(done)
		var calls errgroup.Group
		calls.SetLimit(maxParallel)
		for _, l := range listings {
			calls.Go(func() error {
				l.outdate()
				return nil
			})
		}
		_ = calls.Wait()
	})
	return done
}

// outdateNow gives the breaks time to go ahead of the reply to the change that caused them.
func (n *notifier) outdateNow(events []event) {
	listings := n.listings.takeOutdated(events)
	if len(listings) == 0 {
		return
	}
	select {
	case <-n.outdate(listings):
	case <-time.After(outdatePatience):
	}
}

// parentLease returns the caller's lease on the directory of the file that a command is about.
func (who *Caller) parentLease(op metadata.Op) claim.ParentKey {
	if create, is := op.(*Create); is {
		return create.Opening.Lease.Parent
	}
	if who.Via != nil {
		return who.Via.Lease.Parent
	}
	return who.ParentLease
}

// announcesWrites reports whether h is an open whose writes outdate listings only when it is flushed or closed.
// Windows too waits for the close (MS-FSA, section 2.1.5.5). A nil handle is not.
func (h *Handle) announcesWrites() bool { return h != nil && h.Open.Open != 0 && !h.advisory }

// AnnounceWrites breaks the leases on the file's directory, if the handle has written since it last did.
// It follows a Flush that a client has asked for.
func (h *Handle) AnnounceWrites(ctx context.Context) {
	n := h.opens.claims.notifier
	unannounced := h.unannounced.Swap(false)
	if !unannounced || !n.wanted() || !n.leasesDirectories() {
		return
	}
	attr := h.opens.claims.committedAttr(ctx, h.Inode)
	if attr.Known() {
		n.publish([]event{modification(&attr, 0, originOf(h))})
	}
}

// committedAttr returns a file's attributes without its buffered writes, or zero if it has gone.
func (c *claims) committedAttr(ctx context.Context, ino Inode) Attr {
	if f := c.files.find(ino); f != nil {
		f.mu.Lock()
		attr := f.committed
		granted := f.granted(c.ranks.meta)
		f.mu.Unlock()
		if granted {
			return attr
		}
	}
	reply, _ := c.ranks.query(ctx, Cred{}, &metadata.GetAttr{Inode: ino}) // Failing that, the leases run their term.
	return reply.Node.After
}
