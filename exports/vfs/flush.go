package vfs

import (
	"bytes"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/metadata"
)

// pipelineDepth lets one batch upload while the one before it commits. Stable
// writes that arrive meanwhile gather in a third, and share its two syncs.
const pipelineDepth = 2

// maxBatches is how many of one file's batches keep its servers busy. More would only take the
// room of other files, and be out of the processor's cache by their turn.
const maxBatches = 8

// hurry flushes the open batch as soon as the pipeline has room. It needs f.mu.
func (fs *FS) hurry(f *file) {
	if b := f.gathering(); b != nil {
		b.awaited = true
		if len(f.batches) <= pipelineDepth {
			fs.seal(f)
		}
	}
}

// seal closes the open batch, if there is one, and starts its flush. It needs f.mu.
func (fs *FS) seal(f *file) {
	b := f.gathering()
	if b == nil {
		return
	}
	b.sealed, b.inline, b.epoch = true, f.attr().Size <= metadata.MaxInline, fs.meta.Hold()
	var refusal error
	switch {
	case f.committed.Links == 0:
		refusal = ErrStale
	case b.epoch.Incarnation() != f.grant.Incarnation():
		refusal = metadata.ErrFenced
	}
	var previous *batch
	if n := len(f.batches); n > 1 {
		previous = f.batches[n-2]
	}
	b.purpose, b.place = fs.purposeOf(&f.committed), fs.placeOf(&f.committed)
	fs.work.Go(func() { fs.flush(f, b, previous, refusal) })
}

// flush runs under the head's life and not a caller's context: a command that
// was given up on could still be applied, on top of newer data.
func (fs *FS) flush(f *file, b, previous *batch, err error) {
	parts, pieces := b.layout()
	op := &metadata.Write{Inode: f.inode, Pieces: pieces, Time: b.time, Unprivileged: b.unprivileged, KeepMtime: !b.setsMtime}
	if b.inline {
		op.Inline = bytes.Join(parts, nil)
	} else if err == nil {
		op.Object, err = fs.upload(fs.newObject(f.inode, b.epoch), b, parts)
	}
	if previous != nil {
		<-previous.done
	}
	reply := new(Reply)
	if err == nil {
		reply, err = fs.meta.Do(fs.life, metadata.Request{From: metadata.Grant{Epoch: b.epoch}, Op: op})
	}
	for _, write := range b.writes {
		fs.budget.release(write)
	}
	fs.finish(f, b, reply, err)
	if err == nil {
		fs.announce(op, reply)
		if !b.inline {
			fs.cutUp.noteWrite(op, reply.Node.Before.Size)
		}
	}
}

func (fs *FS) upload(name id.Object, b *batch, parts [][]byte) (id.Object, error) {
	size := b.written
	if err := fs.uploading.Acquire(fs.life, int64(size)); err != nil {
		return name, err
	}
	defer fs.uploading.Release(int64(size))
	switch name, err := fs.data.Write(schedule.With(fs.life, b.purpose), name, b.place, parts, size); {
	case err == nil || fs.life.Err() != nil:
		return name, err
	case errors.Is(err, object.ErrNoSpace):
		return name, ErrNoSpace
	default:
		return name, fs.ioError("cannot store data", "inode", name.Inode, "error", err)
	}
}

func (fs *FS) finish(f *file, b *batch, reply *Reply, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.batches = slices.Delete(f.batches, 0, 1)
	fs.settle(f.committed.Share, b.charged)
	spent := b.epoch
	switch {
	case err == nil:
		f.learn(&reply.Node.After)
		if f.grant != 0 { // The command renewed the grant.
			spent, f.grant, f.renewed = f.grant, b.epoch, time.Now()
		}
	case errors.Is(err, ErrStale):
		f.committed.Links, f.committed.Version = 0, math.MaxUint64
	default:
		fs.lose(f, b, err)
	}
	fs.meta.Release(spent)
	b.err = err
	close(b.done)
	if next := f.gathering(); next != nil && next.awaited {
		fs.hurry(f)
	}
}

// lose records that a batch was dropped. It needs f.mu.
func (fs *FS) lose(f *file, b *batch, err error) {
	if grantLost(err) {
		fs.releaseGrant(f)
	}
	if !b.acknowledged {
		return
	}
	fs.losses.Add(1)
	fs.counters.dropped.Inc()
	for _, h := range b.writers {
		h.loss.Store(&err)
		if grantLost(err) {
			h.loss.Store(new(error(ErrIO)))
		}
	}
	fs.log.Warn("dropped uncommitted writes; their client is told to send them again", "inode", f.inode, "error", err)
	// Sending again cures a lost grant. It would not cure a full or failing
	// disk, so the client has to hear of those.
	if !grantLost(err) {
		f.loss, f.lostAt = err, time.Now()
	}
}

func (b *batch) wait(ctx context.Context) error {
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// awaitRoom waits until a file may buffer more.
func (f *file) awaitRoom(ctx context.Context) error {
	f.mu.Lock()
	if len(f.batches) <= maxBatches {
		f.mu.Unlock()
		return nil
	}
	excess := f.batches[len(f.batches)-maxBatches-1]
	f.mu.Unlock()
	_ = excess.wait(ctx) // A failure is for the batch's writers to hear of.
	return ctx.Err()
}

// drain waits until the writes buffered so far are committed or dropped.
func (fs *FS) drain(ctx context.Context, f *file) error {
	f.mu.Lock()
	if len(f.batches) == 0 {
		f.mu.Unlock()
		return nil
	}
	fs.hurry(f)
	last := f.batches[len(f.batches)-1]
	f.mu.Unlock()
	_ = last.wait(ctx) // A failure is for the batch's writers to hear of.
	return ctx.Err()
}

func (fs *FS) flushAll() { fs.flushShare(0) }

// flushShare starts to commit the writes to a share, or without one to all.
func (fs *FS) flushShare(share ShareID) {
	for _, f := range fs.files.all() {
		f.mu.Lock()
		if share == 0 || f.committed.Share == share {
			fs.seal(f)
		}
		f.mu.Unlock()
	}
}
