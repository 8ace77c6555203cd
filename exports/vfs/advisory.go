package vfs

import (
	"context"

	"github.com/nasd-project/nasd/metadata/claim"
)

// OpenAdvisory returns a handle with the rules of POSIX: it is in nobody's way, and locks do not bind it.
// It costs the rank nothing, and needs no Close.
func (fs *FS) OpenAdvisory(ino Inode) *Handle {
	return &Handle{Inode: ino, opens: fs.opens, advisory: true}
}

// Lock carries out an action on a lock that ends with this head's incarnation. If the head is
// fenced after the handle has taken a lock, the handle's reads and writes fail.
func (h *Handle) Lock(ctx context.Context, action *claim.Posix, wait bool) (conflict claim.Lock, err error) {
	if err := h.opens.ranks.ensureLease(ctx); err != nil {
		return conflict, err
	}
	action.Lock.Holder = h.opens.claims.self()
	if wait {
		err = h.opens.claims.awaitLock(ctx, &Caller{}, h.Inode, action)
	} else {
		var reply *Reply
		reply, err = h.claim(ctx, action)
		conflict = reply.Outcome.Conflict
	}
	if err == nil && action.Verb == claim.Take {
		h.lockedIn.CompareAndSwap(0, uint64(action.Lock.Holder.Epoch))
	}
	return conflict, err
}

// lostLocks reports whether the head has been fenced since the handle took a lock.
func (h *Handle) lostLocks() bool {
	epoch := h.lockedIn.Load()
	return epoch != 0 && epoch != uint64(h.opens.ranks.incarnation())
}
