package vfs

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// sendBreaks passes breaks to their holders. One that it cannot deliver stays in the lock table, for the next try.
func (c *claims) sendBreaks(ctx context.Context, ino Inode, breaks []claim.Break) {
	var calls errgroup.Group
	calls.SetLimit(maxParallel)
	for _, b := range breaks {
		calls.Go(func() error { return c.sendBreak(ctx, ino, b) })
	}
	_ = calls.Wait()
}

// sendBreak returns once a head has had a break, or has been fenced.
func (c *claims) sendBreak(ctx context.Context, ino Inode, b claim.Break) error {
	if b.Holder == c.self() {
		return c.receiveBreak(ctx, ino, b)
	}
	_, err := c.ranks.do(ctx, &metadata.Recall{Inode: ino, Holder: metadata.Grant(b.Holder), Break: b})
	return err
}

// receiveBreak passes a break to its handle, and tells the rank so. A break that overtakes
// the reply to its open finds no handle, and is sent again.
func (c *claims) receiveBreak(ctx context.Context, ino Inode, b claim.Break) error {
	h := c.handles.find(ino, b.Open)
	if h == nil || h.Open.Holder != b.Holder {
		return nil
	}
	h.noteBreak(b)
	if b.Evicted {
		return nil
	}
	err := c.applyOnce(ctx, ino, &claim.Told{Lease: b.Lease.Key, Serial: b.Lease.Serial})
	if errors.Is(err, ErrStale) {
		return nil
	}
	return err
}

// deletePatience is how long the close that dooms a name waits for other clients to close what they only cache.
const deletePatience = time.Second

// breakForDelete follows the close of a delete-on-close handle, and takes the reply to that. If other
// clients' cached handles keep the name, it has those closed, as it would have for a delete that was set later.
func (h *Handle) breakForDelete(ctx context.Context, closed *Reply) {
	left := closed.Node.After.Claims
	if !h.Open.DeleteOnClose || !left.Has(claim.Doomed) || !left.Has(claim.Cached) {
		return
	}
	c := h.opens.claims
	table, _, err := c.table(ctx, h.Inode)
	if err != nil {
		return
	}
	contend := &claim.Contend{Intent: claim.Moving}
	for _, o := range table.Opens {
		if o.Lease != "" && o.Lease == h.Lease.Key && o.Holder == h.Open.Holder {
			contend.Open = o.Open // which spares the closer's own lease
		}
	}
	if !contend.Clear(table) {
		_, _ = c.apply(ctx, &Caller{Patience: deletePatience}, h.Inode, contend) // The name goes with its last open either way.
	}
}

// self is how lock tables name this head, until it is fenced.
func (c *claims) self() claim.Holder {
	return claim.Holder{Head: c.ranks.meta.Head(), Epoch: c.ranks.incarnation()}
}
