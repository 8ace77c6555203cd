package vfs

import (
	"context"
	"errors"
	"math"

	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/metadata/claim"
)

// MaxWrite is the most that one Write takes.
const MaxWrite = object.MaxSize

// AtEnd is the offset at which a handle appends.
const AtEnd = math.MaxUint64

// Verifier differs between a Write and a later Commit if the write may have been lost.
type Verifier uint64

// Written is the result of a Write or a Commit.
type Written struct {
	Change
	Verifier Verifier
}

// Write writes to a file. If stable, the data is durable when it returns.
// It keeps data only by sharing who.Message. Once ctx has ended it writes nothing, because the
// client may by then have written newer data through another head.
func (fs *FS) Write(ctx context.Context, who *Caller, ino Inode, offset uint64, data []byte, stable bool) (Written, error) {
	appends := offset == AtEnd && who.Via != nil
	switch {
	case who.ReadOnly:
		return Written{}, ErrReadOnly
	case len(data) > MaxWrite:
		return Written{}, ErrInvalid
	case offset > MaxFileSize-uint64(len(data)) && !appends:
		return Written{}, ErrTooBig
	case len(data) == 0:
		return fs.writeNothing(ctx, who, ino)
	}
	if err := fs.space.await(ctx, len(data)); err != nil {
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
	if err := fs.writeBack.throttle(ctx, f); err != nil {
		return Written{}, err
	}
	for {
		result, err := fs.writeBack.write(ctx, f, who, offset, data, stable)
		attr := &result.After
		switch {
		case errors.Is(err, errUnchecked):
			_, err = fs.claims.clearWay(ctx, who, attr, claim.Writing, spanOf(attr, offset, data))
		case errors.Is(err, errUncharged):
			err = fs.quotas.awaitWrite(ctx, attr, spanOf(attr, offset, data), fs.writeBack.flushShare)
		case grantLost(err):
			err = fs.grants.acquire(ctx, f)
		default:
			return result, err
		}
		if err != nil {
			return Written{}, err
		}
	}
}

// spanOf returns the range of a file that a write covers.
func spanOf(a *Attr, offset uint64, data []byte) Range {
	if offset == AtEnd {
		offset = a.Size
	}
	return Range{Offset: offset, Length: uint64(len(data))}
}

// writeNothing answers an empty write, which is checked but needs no grant.
func (fs *FS) writeNothing(ctx context.Context, who *Caller, ino Inode) (Written, error) {
	attr, err := fs.attrs.get(ctx, ino)
	switch {
	case err != nil:
	case attr.Type != Regular:
		err = ErrInvalid
	case !who.mayUse(&attr, MayWrite):
		err = ErrAccess
	}
	return Written{Change{Before: attr.Stamp(), After: attr}, fs.writeBack.verifier()}, err
}

// Commit makes every write that this head has acknowledged for a file durable,
// or returns a verifier that none of them was given.
func (fs *FS) Commit(ctx context.Context, ino Inode) (Written, error) {
	if f := fs.files.find(ino); f != nil {
		if err := fs.writeBack.drain(ctx, f); err != nil {
			return Written{}, err
		}
		if err := fs.writeBack.takeLoss(f); err != nil {
			return Written{}, err
		}
	}
	attr, err := fs.attrs.get(ctx, ino)
	return Written{Change{After: attr}, fs.writeBack.verifier()}, err
}

// Buffered returns the memory that uncommitted writes take.
func (fs *FS) Buffered() int64 { return fs.writeBack.budget.inUse() }
