package vfs

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// MaxWrite is the most that one Write takes.
const MaxWrite = object.MaxSize

// AtEnd is the offset at which a handle appends.
const AtEnd = math.MaxUint64

var (
	errUnchecked = errors.New("the write must be checked against the lock table")
	errUncharged = errors.New("the write must be checked against the quota")
)

// Verifier differs between a Write and a later Commit if the write may have been lost.
type Verifier uint64

// Written is the result of a Write or a Commit.
type Written struct {
	Change
	Verifier Verifier
}

// verifier is new for each process, each incarnation and each dropped batch.
func (fs *FS) verifier(epoch id.Epoch) Verifier {
	return Verifier(fs.losses.Load() + uint64(epoch.Incarnation()))
}

// Write writes to a file. If stable, the data is durable when it returns.
// It keeps data only by sharing who.Message. Once ctx has ended it writes nothing, because the
// client may by then have written newer data through another head.
func (fs *FS) Write(ctx context.Context, who *Caller, ino Inode, offset uint64, data []byte, stable bool) (Written, error) {
	switch {
	case who.ReadOnly:
		return Written{}, ErrReadOnly
	case len(data) > MaxWrite:
		return Written{}, ErrInvalid
	case offset > MaxFileSize-uint64(len(data)) && (offset != AtEnd || who.Via == nil):
		return Written{}, ErrTooBig
	case len(data) == 0:
		return fs.writeNothing(ctx, who, ino)
	}
	if err := fs.awaitSpace(ctx, len(data)); err != nil {
		return Written{}, err
	}
	if h := who.Via; h != nil {
		if err := h.beginWrite(ctx, stable); err != nil {
			return Written{}, err
		}
		defer h.endWrite()
	}
	f := fs.files.pin(ino)
	defer fs.files.unpin(f)
	if err := f.awaitRoom(ctx); err != nil {
		return Written{}, err
	}
	for {
		write, err := fs.budget.keep(ctx, data, who.Message, fs.flushAll)
		if err != nil {
			return Written{}, err
		}
		result, b, err := fs.gather(ctx, f, who, offset, write, stable)
		if err != nil {
			fs.budget.release(write)
		} else if stable {
			err = b.wait(ctx)
		}
		switch {
		case errors.Is(err, errUnchecked):
			_, err = fs.clearWay(ctx, who, &result.After, claim.Writing, spanOf(&result.After, offset, data))
		case errors.Is(err, errUncharged):
			err = fs.makeRoom(ctx, fs.Shares().ByID(result.After.Share), growth(&result.After, spanOf(&result.After, offset, data)))
		case grantLost(err):
			err = fs.acquire(ctx, f)
		default:
			return result, err
		}
		if err != nil {
			return Written{}, err
		}
	}
}

func spanOf(a *Attr, offset uint64, data []byte) Range {
	if offset == AtEnd {
		offset = a.Size
	}
	return Range{Offset: offset, Length: uint64(len(data))}
}

func grantLost(err error) bool {
	return errors.Is(err, metadata.ErrNoGrant) || errors.Is(err, metadata.ErrFenced)
}

func (fs *FS) writeNothing(ctx context.Context, who *Caller, ino Inode) (Written, error) {
	attr, err := fs.GetAttr(ctx, ino)
	switch {
	case err != nil:
	case attr.Type != Regular:
		err = ErrInvalid
	case !who.mayUse(&attr, MayWrite):
		err = ErrAccess
	}
	return Written{Change{Before: attr.Stamp(), After: attr}, fs.verifier(fs.meta.Epoch())}, err
}

// gather adds a write to the file's open batch, which owns it unless there is an error.
func (fs *FS) gather(ctx context.Context, f *file, who *Caller, offset uint64, write kept, stable bool) (Written, *batch, error) {
	f.gate.RLock()
	defer f.gate.RUnlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.attr()
	span := spanOf(&before, offset, write.data)
	switch {
	case !fs.holds(f):
		return Written{}, nil, metadata.ErrNoGrant
	case ctx.Err() != nil:
		return Written{}, nil, ctx.Err()
	case who.Via.check() != nil:
		return Written{}, nil, who.Via.check()
	case !who.mayUse(&before, MayWrite):
		return Written{Change: Change{After: before}}, nil, ErrAccess
	case span.End() > MaxFileSize:
		return Written{}, nil, ErrTooBig
	case !f.clear(who.contention(f.inode, claim.Writing, span)):
		return Written{Change: Change{After: before}}, nil, errUnchecked
	}

	taken, admitted := fs.charge(fs.Shares().ByID(before.Share), growth(&before, span))
	if !admitted {
		return Written{Change: Change{After: before}}, nil, errUncharged
	}
	now := time.Now()
	b := f.gathering()
	if b == nil || !b.fits(len(write.data)) {
		fs.seal(f)
		b = &batch{started: now, done: make(chan struct{})}
		f.batches = append(f.batches, b)
	}
	b.add(span.Offset, write)
	fs.counters.written.Add(float64(span.Length))
	b.charged = b.charged.Plus(taken)
	if who.Via != nil && !stable && !slices.Contains(b.writers, who.Via) {
		b.writers = append(b.writers, who.Via)
	}
	b.setsMtime = b.setsMtime || who.Via == nil || !who.Via.KeepMtime.Load()
	b.time = metadata.TimeOf(now).After(before.Ctime)
	b.unprivileged = b.unprivileged || !who.Cred.Root()
	b.acknowledged = b.acknowledged || !stable
	if !b.fits(1) || fs.budget.starved() {
		fs.seal(f)
	} else if stable {
		fs.hurry(f)
	}
	return Written{Change{Before: before.Stamp(), After: f.attr()}, fs.verifier(f.grant)}, b, nil
}

// Commit makes every write that this head has acknowledged for a file durable,
// or returns a verifier that none of them was given.
func (fs *FS) Commit(ctx context.Context, ino Inode) (Written, error) {
	if f := fs.files.find(ino); f != nil {
		if err := fs.drain(ctx, f); err != nil {
			return Written{}, err
		}
		if loss := f.takeLoss(); loss != nil {
			return Written{}, loss
		}
	}
	attr, err := fs.GetAttr(ctx, ino)
	return Written{Change{After: attr}, fs.verifier(fs.meta.Epoch())}, err
}
