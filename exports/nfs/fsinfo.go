package nfs

import (
	"context"

	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	// ioMultiple is the size that clients should round their transfers to.
	ioMultiple       = 4 << 10
	preferredListing = 64 << 10
)

// The properties of FSINFO (RFC 1813, section 3.3.19).
const (
	hasLinks    = 0x01
	hasSymlinks = 0x02
	homogeneous = 0x08
	canSetTime  = 0x10
)

// putOwnAttr writes the attributes of the call's handle, with which the three results below begin.
func (r *request) putOwnAttr(ctx context.Context) error {
	attr, err := r.fs.GetAttr(ctx, r.inode)
	if err == nil {
		r.putPostOp(&attr)
	}
	return err
}

func (r *request) fsStat(ctx context.Context) error {
	if err := r.putOwnAttr(ctx); err != nil {
		return err
	}
	space := r.fs.Space(ctx, r.share)
	w := &r.Reply
	w.Uint64(space.Total.Bytes)
	w.Uint64(space.Free.Bytes)
	w.Uint64(space.Free.Bytes) // to this user
	w.Uint64(space.Total.Files)
	w.Uint64(space.Free.Files)
	w.Uint64(space.Free.Files) // to this user
	w.Uint32(0)                // seconds for which this will not change
	return nil
}

func (r *request) fsInfo(ctx context.Context) error {
	if err := r.putOwnAttr(ctx); err != nil {
		return err
	}
	w := &r.Reply
	for range 2 { // for READ and for WRITE: the most, the best and the multiple
		w.Uint32(r.maxPayload())
		w.Uint32(r.maxPayload())
		w.Uint32(ioMultiple)
	}
	w.Uint32(min(preferredListing, r.maxPayload()))
	w.Uint64(vfs.MaxFileSize)
	r.putTime(vfs.Time{Nsec: 1}) // the precision of times
	w.Uint32(hasLinks | hasSymlinks | homogeneous | canSetTime)
	return nil
}

func (r *request) pathConf(ctx context.Context) error {
	if err := r.putOwnAttr(ctx); err != nil {
		return err
	}
	w := &r.Reply
	w.Uint32(vfs.MaxLinks)
	w.Uint32(vfs.MaxName)
	w.Bool(true)  // a long name is refused, not cut
	w.Bool(true)  // only root gives files away
	w.Bool(false) // case is not ignored
	w.Bool(true)  // and is kept
	return nil
}
