package vfs

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// cleanAfter is how long a durable handle goes without a write before its rank is told that it is clean.
const cleanAfter = 2 * time.Second

// Handle is a file that a client holds open on this head.
type Handle struct {
	Inode Inode
	// Open and Lease are as the rank granted them. Both are zero for a handle that claims nothing.
	Open  claim.Open
	Lease claim.Lease
	// KeepMtime stops its writes from changing the mtime.
	KeepMtime atomic.Bool
	// Deletes is set while its client has asked through it for a delete, and so expects the name to go.
	Deletes atomic.Bool

	opens    *opens
	onBreak  func(claim.Break)
	advisory bool

	unannounced atomic.Bool // it has written since AnnounceWrites
	evicted     atomic.Bool
	resilient   atomic.Bool               // it has become so since it was granted
	lockedIn    atomic.Uint64             // the incarnation in which it first took an advisory lock
	written     atomic.Pointer[time.Time] // when it was last written, or if it is durable opened
	loss        atomic.Pointer[error]     // why its acknowledged writes were dropped

	// writing guards dirty. Each write shares it from start to end, so dirty changes only between writes.
	writing sync.RWMutex
	// dirty means that the rank knows that this head may be buffering the handle's writes,
	// and will not let a client resume it if the head dies.
	dirty bool
}

// Durable reports whether the open may outlive its connection.
func (h *Handle) Durable() bool { return h.Open.Durability != 0 || h.resilient.Load() }

// MakeResilient lets a client resume the open within a timeout of losing its connection,
// whatever its lease. The rank keeps state for the head that resumes it. It needs format 2.
func (h *Handle) MakeResilient(ctx context.Context, timeout time.Duration, state string) error {
	h.writing.Lock()
	defer h.writing.Unlock()
	if err := h.Flush(ctx); err != nil {
		return err
	}
	// The rank may carry the action out even if the call fails, so later writes must mark the open either way.
	h.dirty = false
	h.written.Store(new(time.Now()))
	h.resilient.Store(true)
	h.opens.table.addDurable(h)
	_, err := h.claim(ctx, &claim.MakeResilient{Open: h.Open.Open, Timeout: timeout, Context: state})
	return err
}

// check fails if the rank no longer has the handle's open or its locks. A nil handle passes.
func (h *Handle) check() error {
	switch {
	case h == nil:
		return nil
	case h.lostOpen():
		return claim.ErrClosed
	case h.lostLocks():
		return ErrIO
	}
	return nil
}

// lostOpen reports whether the open has been evicted, or the head fenced since it was made.
func (h *Handle) lostOpen() bool {
	return h.Open.Open != 0 && (h.evicted.Load() || h.Open.Holder.Epoch != h.opens.ranks.incarnation())
}

// via is how a command names the handle, which may be nil.
func (h *Handle) via() metadata.Via {
	if h == nil {
		return metadata.Via{}
	}
	return metadata.Via{Inode: h.Inode, Open: h.Open.Open, Advisory: h.advisory}
}

func (h *Handle) noteBreak(b claim.Break) {
	if b.Evicted {
		h.evicted.Store(true)
	}
	h.onBreak(b)
}

// noteLoss records why some of the handle's acknowledged writes were dropped.
func (h *Handle) noteLoss(cause error) {
	if grantLost(cause) {
		cause = ErrIO // Grants mean nothing to a client.
	}
	h.loss.Store(&cause)
}

// Lost returns why some of the handle's acknowledged writes were dropped, if any
// were. SMB has no way to ask for them again, so every later call must fail.
func (h *Handle) Lost() error {
	if loss := h.loss.Load(); loss != nil {
		return *loss
	}
	return h.check()
}

// Flush makes the file's writes through this head durable.
func (h *Handle) Flush(ctx context.Context) error {
	if err := h.opens.writeBack.drainInode(ctx, h.Inode); err != nil {
		return err
	}
	return h.Lost()
}

// Close makes the handle's writes durable and ends it, or with park leaves it for its
// client to resume if that is possible. No other call on it may be in progress.
func (h *Handle) Close(park bool) error { return h.end(&claim.Close{Open: h.Open.Open, Park: park}) }

// Park is Close with park, and replaces the state that the rank keeps for the head that resumes it. It needs format 2.
func (h *Handle) Park(state string) error {
	return h.end(&claim.Close{Open: h.Open.Open, Park: true, Context: state})
}

func (h *Handle) end(action *claim.Close) (err error) {
	if h.Open.Open == 0 {
		return nil
	}
	defer h.opens.table.remove(h)
	ctx := h.opens.life.lasting
	if h.written.Load() != nil {
		err = h.Flush(ctx)
		h.AnnounceWrites(ctx)
	}
	action.Park = action.Park && err == nil
	who := &Caller{}
	if h.Open.DeleteOnClose || h.Deletes.Load() {
		who.ParentLease = h.Lease.Parent
	}
	reply, closing := h.opens.claims.apply(ctx, who, h.Inode, action)
	h.breakForDelete(ctx, reply)
	if errors.Is(closing, ErrStale) || errors.Is(closing, claim.ErrClosed) {
		closing = nil
	}
	return cmp.Or(err, closing)
}

// claim carries out an action on the lock table of the handle's file.
func (h *Handle) claim(ctx context.Context, action claim.Action) (*Reply, error) {
	return h.opens.claims.apply(ctx, &Caller{}, h.Inode, action)
}

// beginWrite makes sure that the rank will not let a client resume the handle
// if this head dies with the write. Unless it fails, endWrite must follow.
func (h *Handle) beginWrite(ctx context.Context, stable bool) error {
	if err := h.Lost(); err != nil {
		return err
	}
	for {
		h.writing.RLock()
		if h.dirty || stable || !h.Durable() {
			return nil
		}
		h.writing.RUnlock()
		if err := h.markDirty(ctx); err != nil {
			return err
		}
	}
}

func (h *Handle) endWrite() {
	h.written.Store(new(time.Now()))
	h.writing.RUnlock()
}

func (h *Handle) markDirty(ctx context.Context) error {
	h.writing.Lock()
	defer h.writing.Unlock()
	h.written.Store(new(time.Now()))
	if h.dirty {
		return nil
	}
	_, err := h.claim(ctx, &claim.Soil{Open: h.Open.Open, Dirty: true})
	h.dirty = err == nil
	return err
}

// cleanIfQuiet undoes markDirty for a durable handle that has not been written lately.
func (h *Handle) cleanIfQuiet(ctx context.Context) {
	if time.Since(*h.written.Load()) < cleanAfter {
		return
	}
	if !h.writing.TryLock() {
		return
	}
	defer h.writing.Unlock()
	if !h.dirty {
		return
	}
	if err := h.Flush(ctx); err != nil {
		return
	}
	_, _ = h.claim(ctx, &claim.Soil{Open: h.Open.Open}) // Failing that, it cannot be resumed.
	h.dirty = false
}
