package vfs

import (
	"context"

	"github.com/nasd-project/nasd/metadata/claim"
)

// OpenAdvisory returns a handle with the rules of POSIX: it is in nobody's way, and locks do not bind it.
// It costs the rank nothing, and needs no Close.
func (fs *FS) OpenAdvisory(ino Inode) *Handle { return &Handle{Inode: ino, fs: fs, advisory: true} }

// Lock carries out an action on a lock that ends with this head's incarnation. Once a lock that
// was taken through the handle may have ended so, its reads and writes fail.
func (h *Handle) Lock(ctx context.Context, action *claim.Posix, wait bool) (conflict claim.Lock, err error) {
	fs := h.fs
	if !fs.meta.Good(fs.meta.Epoch()) {
		if err := fs.meta.Renew(ctx); err != nil {
			return conflict, err
		}
	}
	action.Lock.Holder = claim.Holder{Head: fs.meta.Head(), Epoch: fs.meta.Epoch().Incarnation()}
	if wait {
		err = fs.AwaitLock(ctx, &Caller{}, h.Inode, action)
	} else {
		var reply *Reply
		reply, err = fs.Claim(ctx, &Caller{}, h.Inode, action)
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
	return epoch != 0 && epoch != uint64(h.fs.meta.Epoch().Incarnation())
}
