package vfs

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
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

	fs       *FS
	onBreak  func(claim.Break)
	evicted  atomic.Bool
	advisory bool
	lockedIn atomic.Uint64 // the incarnation in which it first took an advisory lock
	written  atomic.Pointer[time.Time]
	loss     atomic.Pointer[error]

	// soiling is shared by writes, and held alone to change dirty.
	soiling sync.RWMutex
	dirty   bool
}

type handleKey struct {
	inode Inode
	open  claim.Number
}

// handles are those that have a place in a lock table.
type handles struct {
	mu      sync.Mutex
	all     map[handleKey]*Handle
	durable map[*Handle]bool
}

func (t *handles) find(ino Inode, open claim.Number) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.all[handleKey{ino, open}]
}

func (t *handles) remove(h *Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if key := (handleKey{h.Inode, h.Open.Open}); t.all[key] == h {
		delete(t.all, key)
	}
	delete(t.durable, h)
}

// Glimpse returns a handle for attributes alone, which costs the rank nothing.
func (fs *FS) Glimpse(ino Inode) *Handle { return &Handle{Inode: ino, fs: fs} }

func (fs *FS) newHandle(reply *Reply, onBreak func(claim.Break)) *Handle {
	out := &reply.Outcome
	h := &Handle{Inode: reply.Node.After.Inode, Open: out.Open, Lease: out.Lease, fs: fs, onBreak: onBreak, dirty: out.Open.Dirty}
	fs.handles.mu.Lock()
	defer fs.handles.mu.Unlock()
	fs.handles.all[handleKey{h.Inode, h.Open.Open}] = h
	if h.Open.Durability != 0 {
		fs.handles.durable[h] = true
		h.written.Store(new(time.Now()))
	}
	return h
}

// Open carries out a claim.Opening or a claim.Resume. The caller has checked the
// client's rights. onBreak must not wait for the client's answer.
func (fs *FS) Open(ctx context.Context, who *Caller, ino Inode, action claim.Action, onBreak func(claim.Break)) (*Handle, Attr, error) {
	reply, err := fs.Claim(ctx, who, ino, action)
	if err != nil {
		return nil, Attr{}, err
	}
	h := fs.newHandle(reply, onBreak)
	fs.freshenOrForget(ctx, &reply.Node)
	return h, reply.Node.After, nil
}

// CreateOpen is Create and Open in one command.
func (fs *FS) CreateOpen(ctx context.Context, who *Caller, op *Create, onBreak func(claim.Break)) (*Handle, Attr, error) {
	op.Opens = true
	reply, err := fs.Create(ctx, who, op)
	if err != nil {
		return nil, Attr{}, err
	}
	return fs.newHandle(reply, onBreak), reply.Node.After, nil
}

// check fails if the rank no longer has the open. A nil handle passes.
func (h *Handle) check() error {
	if h != nil && h.Open.Open != 0 && (h.evicted.Load() || h.Open.Holder.Epoch != h.fs.meta.Epoch().Incarnation()) {
		return claim.ErrClosed
	}
	if h != nil && h.lostLocks() {
		return ErrIO
	}
	return nil
}

func (h *Handle) via() metadata.Via {
	if h == nil {
		return metadata.Via{}
	}
	return metadata.Via{Inode: h.Inode, Open: h.Open.Open, Advisory: h.advisory}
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
	if f := h.fs.files.find(h.Inode); f != nil {
		if err := h.fs.drain(ctx, f); err != nil {
			return err
		}
	}
	return h.Lost()
}

// Close makes the handle's writes durable and ends it, or with park leaves it for its
// client to resume if that is possible. No other call on it may be in progress.
func (h *Handle) Close(park bool) (err error) {
	if h.Open.Open == 0 {
		return nil
	}
	fs := h.fs
	defer fs.handles.remove(h)
	if h.written.Load() != nil {
		err = h.Flush(fs.lasting)
	}
	_, closing := fs.Claim(fs.lasting, &Caller{}, h.Inode, &claim.Close{Open: h.Open.Open, Park: park && err == nil})
	if errors.Is(closing, ErrStale) || errors.Is(closing, claim.ErrClosed) {
		closing = nil
	}
	return cmp.Or(err, closing)
}

// beginWrite makes sure that the rank will not let a client resume the handle
// if this head dies with the write. Unless it fails, endWrite must follow.
func (h *Handle) beginWrite(ctx context.Context, stable bool) error {
	if err := h.Lost(); err != nil {
		return err
	}
	for h.soiling.RLock(); !h.dirty && !stable && h.Open.Durability != 0; h.soiling.RLock() {
		h.soiling.RUnlock()
		if err := h.soil(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (h *Handle) endWrite() {
	h.written.Store(new(time.Now()))
	h.soiling.RUnlock()
}

func (h *Handle) soil(ctx context.Context) (err error) {
	h.soiling.Lock()
	defer h.soiling.Unlock()
	h.written.Store(new(time.Now()))
	if !h.dirty {
		_, err = h.fs.Claim(ctx, &Caller{}, h.Inode, &claim.Soil{Open: h.Open.Open, Dirty: true})
		h.dirty = err == nil
	}
	return err
}

// cleanHandles lets the durable handles that have gone quiet outlive this head.
func (fs *FS) cleanHandles() {
	fs.handles.mu.Lock()
	durable := slices.Collect(maps.Keys(fs.handles.durable))
	fs.handles.mu.Unlock()
	for _, h := range durable {
		if time.Since(*h.written.Load()) < cleanAfter || !h.soiling.TryLock() {
			continue
		}
		if h.dirty && h.Flush(fs.life) == nil {
			_, _ = fs.Claim(fs.life, &Caller{}, h.Inode, &claim.Soil{Open: h.Open.Open}) // Failing that, it is not resumed.
			h.dirty = false
		}
		h.soiling.Unlock()
	}
}
