package vfs

import (
	"context"
	"errors"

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

// self is how lock tables name this head, until it is fenced.
func (c *claims) self() claim.Holder {
	return claim.Holder{Head: c.ranks.meta.Head(), Epoch: c.ranks.incarnation()}
}
