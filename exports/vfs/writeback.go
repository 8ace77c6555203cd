package vfs

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// maxBatches is how many of one file's batches keep its servers busy. More would only take the
// room of other files, and be out of the processor's cache by their turn.
const maxBatches = 8

// A write that fails with one of these may be tried again once another part has done its check.
var (
	errUnchecked = errors.New("the write must be checked against the lock table")
	errUncharged = errors.New("the write must be checked against the quota")
)

// writeBack gathers each file's writes into batches, and commits those in order. It owns the write
// buffer, the write verifier, and file.writes. It has no mutex but each file's.
//
// It never waits for a grant, a lock or a quota. It refuses the write, and FS.Write sees to those.
type writeBack struct {
	life    *lifetime
	meta    *metadata.Client
	objects *objects
	files   *fileTable
	budget  *budget
	quotas  *quotas
	// onCommit is called for each batch that has been committed, with no lock held.
	onCommit func(origin, *metadata.Write, *Reply)

	now     func() time.Time
	log     *slog.Logger
	written prometheus.Counter
	dropped prometheus.Counter

	losses atomic.Uint64 // starts at random, and counts dropped batches
}

func newWriteBack(
	env *coordination.Env, life *lifetime, meta *metadata.Client, objects *objects,
	files *fileTable, budget *budget, quotas *quotas, onCommit func(origin, *metadata.Write, *Reply),
) *writeBack {
	w := &writeBack{
		life:     life,
		meta:     meta,
		objects:  objects,
		files:    files,
		budget:   budget,
		quotas:   quotas,
		onCommit: onCommit,
		now:      env.Now,
		log:      env.Log,
		written:  env.Metrics.Counter("written_bytes_total", "Bytes that this head's clients have written."),
		dropped:  env.Metrics.Counter("dropped_batches_total", "Batches of unstable writes that were dropped, and that their clients were told of."),
	}
	w.losses.Store(rand.Uint64())
	return w
}

// fileWrites is a file's writes that are not committed. file.mu guards it.
type fileWrites struct {
	batches []*batch // oldest first; only the last can still be gathering
	loss    error    // why acknowledged writes were dropped, until a Commit reports it
	lostAt  time.Time
}

func (w *fileWrites) buffered() bool { return len(w.batches) > 0 }

func (w *fileWrites) empty() bool { return !w.buffered() && w.loss == nil }

// gathering returns the batch that takes new writes, or nil.
func (w *fileWrites) gathering() *batch {
	if n := len(w.batches); n > 0 && !w.batches[n-1].sealed {
		return w.batches[n-1]
	}
	return nil
}

// verifierIn is new for each process, each incarnation and each dropped batch.
func (w *writeBack) verifierIn(epoch id.Epoch) Verifier {
	return Verifier(w.losses.Load() + uint64(epoch.Incarnation()))
}

func (w *writeBack) verifier() Verifier { return w.verifierIn(w.meta.Epoch()) }

// throttle waits until a file may buffer more.
func (w *writeBack) throttle(ctx context.Context, f *file) error {
	f.mu.Lock()
	batches := f.writes.batches
	if len(batches) <= maxBatches {
		f.mu.Unlock()
		return nil
	}
	excess := batches[len(batches)-maxBatches-1]
	f.mu.Unlock()
	_ = excess.wait(ctx) // A failure is for the batch's writers to hear of.
	return ctx.Err()
}

// write buffers a write to a pinned file, and if it is stable waits for its batch. With
// errUnchecked and errUncharged it returns the attributes that the check needs.
func (w *writeBack) write(ctx context.Context, f *file, who *Caller, offset uint64, data []byte, stable bool) (Written, error) {
	retained, err := w.budget.retain(ctx, data, who.Message, w.flushAll)
	if err != nil {
		return Written{}, err
	}
	result, b, err := w.gather(ctx, f, who, offset, retained, stable)
	if err != nil {
		w.budget.release(retained)
	} else if stable {
		err = b.wait(ctx)
	}
	return result, err
}

// gather adds a write to the file's open batch, which owns it unless there is an error.
func (w *writeBack) gather(ctx context.Context, f *file, who *Caller, offset uint64, write payload, stable bool) (Written, *batch, error) {
	f.gate.RLock()
	defer f.gate.RUnlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.attr()
	span := spanOf(&before, offset, write.data)
	switch {
	case !f.granted(w.meta):
		return Written{}, nil, metadata.ErrNoGrant
	case ctx.Err() != nil:
		return Written{}, nil, ctx.Err()
	case who.Via.check() != nil:
		return Written{}, nil, who.Via.check()
	case !who.mayUse(&before, MayWrite):
		return Written{Change: Change{After: before}}, nil, ErrAccess
	case span.End() > MaxFileSize:
		return Written{}, nil, ErrTooBig
	case !f.claims.allow(who.contention(f.inode, claim.Writing, span), f.committed.Claims):
		return Written{Change: Change{After: before}}, nil, errUnchecked
	}
	charged, admitted := w.quotas.chargeWrite(&before, span)
	if !admitted {
		return Written{Change: Change{After: before}}, nil, errUncharged
	}

	b := w.batchFor(f, len(write.data))
	b.add(span.Offset, write)
	b.noteWriter(who, stable)
	b.charged = b.charged.Plus(charged)
	b.time = metadata.TimeOf(w.now()).After(before.Ctime)
	w.written.Add(float64(span.Length))
	if !b.fits(1) || w.budget.starved() {
		w.seal(f)
	} else if stable {
		w.sealSoon(f)
	}
	return Written{Change{Before: before.Stamp(), After: f.attr()}, w.verifierIn(f.grant.epoch)}, b, nil
}

// batchFor returns an open batch with room for a write. It needs f.mu.
func (w *writeBack) batchFor(f *file, size int) *batch {
	if b := f.writes.gathering(); b != nil && b.fits(size) {
		return b
	}
	w.seal(f)
	b := &batch{started: time.Now(), done: make(chan struct{})}
	f.writes.batches = append(f.writes.batches, b)
	return b
}

// drain waits until the writes buffered so far are committed or dropped.
func (w *writeBack) drain(ctx context.Context, f *file) error {
	f.mu.Lock()
	if !f.writes.buffered() {
		f.mu.Unlock()
		return nil
	}
	w.sealSoon(f)
	last := f.writes.batches[len(f.writes.batches)-1]
	f.mu.Unlock()
	_ = last.wait(ctx) // A failure is for the batch's writers to hear of.
	return ctx.Err()
}

// drainInode is drain for a file that may not be in the table.
func (w *writeBack) drainInode(ctx context.Context, ino Inode) error {
	if f := w.files.find(ino); f != nil {
		return w.drain(ctx, f)
	}
	return nil
}

// drainRange drains a file only if its buffered writes change what a read of the range returns.
func (w *writeBack) drainRange(ctx context.Context, ino Inode, span Range) error {
	f := w.files.find(ino)
	if f == nil {
		return nil
	}
	f.mu.Lock()
	changed := slices.ContainsFunc(f.writes.batches, func(b *batch) bool {
		return b.overlaps(span) || min(span.End(), b.end()) > f.committed.Size
	})
	f.mu.Unlock()
	if !changed {
		return nil
	}
	return w.drain(ctx, f)
}

// exclusively runs a command with a pinned file's buffered writes committed, and new ones held back.
func (w *writeBack) exclusively(ctx context.Context, f *file, command func() (*Reply, error)) (*Reply, error) {
	f.gate.Lock()
	defer f.gate.Unlock()
	if err := w.drain(ctx, f); err != nil {
		return new(Reply), err
	}
	return command()
}

// takeLoss returns, once, why acknowledged writes to a file were dropped.
func (w *writeBack) takeLoss(f *file) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	loss := f.writes.loss
	f.writes.loss = nil
	return loss
}
