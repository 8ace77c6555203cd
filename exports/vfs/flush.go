package vfs

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// pipelineDepth lets one batch upload while the one before it commits. Stable
	// writes that arrive meanwhile gather in a third, and share its two syncs.
	pipelineDepth = 2
	// flushDelay is how long a write may wait for others to join it.
	flushDelay = time.Second
	// lossMemory is how long a loss waits for a Commit to report it. After
	// that, the changed verifier alone tells the client.
	lossMemory = time.Minute
)

func (w *writeBack) flushAll() { w.flushShare(0) }

// flushShare starts to commit the writes to a share, or to all if that is zero.
func (w *writeBack) flushShare(share ShareID) {
	for _, f := range w.files.all() {
		f.mu.Lock()
		if share == 0 || f.committed.Share == share {
			w.seal(f)
		}
		f.mu.Unlock()
	}
}

// tend flushes a batch that has waited long enough, and forgets an old loss. It needs f.mu.
func (w *writeBack) tend(f *file, now time.Time) {
	if b := f.writes.gathering(); b != nil && now.Sub(b.started) >= flushDelay {
		w.seal(f)
	}
	if f.writes.loss != nil && now.Sub(f.writes.lostAt) >= lossMemory {
		f.writes.loss = nil
	}
}

// sealSoon seals the open batch as soon as the pipeline has room. It needs f.mu.
func (w *writeBack) sealSoon(f *file) {
	b := f.writes.gathering()
	if b == nil {
		return
	}
	b.awaited = true
	if len(f.writes.batches) <= pipelineDepth {
		w.seal(f)
	}
}

// seal closes the open batch, if there is one, and starts its flush. It needs f.mu.
func (w *writeBack) seal(f *file) {
	b := f.writes.gathering()
	if b == nil {
		return
	}
	b.sealed = true
	b.inline = f.attr().Size <= metadata.MaxInline
	b.epoch = w.meta.Hold()
	b.purpose = w.objects.purposeOf(&f.committed)
	b.place = w.objects.placeOf(&f.committed)
	var refusal error
	switch {
	case f.committed.Links == 0:
		refusal = ErrStale
	case b.epoch.Incarnation() != f.grant.epoch.Incarnation():
		refusal = metadata.ErrFenced
	}
	var previous *batch
	if n := len(f.writes.batches); n > 1 {
		previous = f.writes.batches[n-2]
	}
	w.life.start(func() { w.flush(f, b, previous, refusal) })
}

// flush stores a batch, and commits it after the previous one. A batch that is already refused
// only waits its turn to fail.
//
// It runs under the head's life and not a caller's context: a command that
// was given up on could still be applied, on top of newer data.
func (w *writeBack) flush(f *file, b, previous *batch, refusal error) {
	var op *metadata.Write
	err := refusal
	if err == nil {
		op, err = w.store(f.inode, b)
	}
	if previous != nil {
		<-previous.done
	}
	var reply *Reply
	if err == nil {
		reply, err = w.meta.Do(w.life.ctx, metadata.Request{From: metadata.Grant{Epoch: b.epoch}, Op: op})
	}
	for _, write := range b.writes {
		w.budget.release(write)
	}
	w.finish(f, b, reply, err)
	if err == nil {
		w.onCommit(origin{Unflushed: !b.openless}, op, reply)
	}
}

// store returns the command that commits a batch. The data is in that, or else in a durable object.
func (w *writeBack) store(ino Inode, b *batch) (op *metadata.Write, err error) {
	parts, pieces := b.layout()
	op = &metadata.Write{
		Inode:        ino,
		Pieces:       pieces,
		Time:         b.time,
		Unprivileged: b.unprivileged,
		KeepMtime:    !b.setsMtime,
	}
	if b.inline {
		op.Inline = bytes.Join(parts, nil)
		return op, nil
	}
	ctx := schedule.With(w.life.ctx, b.purpose)
	op.Object, err = w.objects.upload(ctx, w.objects.newName(ino, b.epoch), b.place, parts, b.written)
	return op, err
}

// finish takes a file's oldest batch off it, and wakes those who wait for that.
func (w *writeBack) finish(f *file, b *batch, reply *Reply, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.writes.batches = slices.Delete(f.writes.batches, 0, 1)
	w.quotas.settle(f.committed.Share, b.charged)
	switch {
	case err == nil:
		f.update(&reply.Node.After)
	case errors.Is(err, ErrStale):
		// The file has gone, and no reply that is still on its way may say otherwise.
		f.committed.Links = 0
		f.committed.Version = math.MaxUint64
	default:
		w.recordLoss(f, b, err)
	}
	if err == nil && f.grant.epoch != 0 {
		f.grant.replace(w.meta, b.epoch) // The command renewed the grant.
	} else {
		w.meta.Release(b.epoch)
	}
	b.err = err
	close(b.done)
	if next := f.writes.gathering(); next != nil && next.awaited {
		w.sealSoon(f)
	}
}

// recordLoss sees that the clients of a dropped batch hear of it. It needs f.mu.
func (w *writeBack) recordLoss(f *file, b *batch, err error) {
	if grantLost(err) {
		f.grant.release(w.meta)
	}
	if !b.acknowledged {
		return
	}
	w.losses.Add(1)
	w.dropped.Inc()
	for _, h := range b.writers {
		h.noteLoss(err)
	}
	w.log.Warn("dropped uncommitted writes; their client is told to send them again", "inode", f.inode, "error", err)
	// Sending again cures a lost grant. It would not cure a full or failing
	// disk, so the client has to hear of those.
	if !grantLost(err) {
		f.writes.loss = err
		f.writes.lostAt = time.Now()
	}
}
