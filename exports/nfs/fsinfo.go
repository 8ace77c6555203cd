package nfs

import (
	"context"

	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	// ioMultiple is the size that clients should round their transfers to.
	ioMultiple       = 4 << 10
	preferredListing = 64 << 10
	// The file system has hard links and symlinks, is the same throughout, and can set times.
	properties = 0x01 | 0x02 | 0x08 | 0x10
)

// putSubject writes the attributes with which the three results below begin.
func (r *request) putSubject(ctx context.Context) error {
	attr, err := r.fs.GetAttr(ctx, r.inode)
	if err == nil {
		r.putPostOp(&attr)
	}
	return err
}

func (r *request) fsStat(ctx context.Context) error {
	if err := r.putSubject(ctx); err != nil {
		return err
	}
	space := r.fs.Space(ctx, r.share)
	// Each has its total, what is free, and what is free to this user.
	for _, count := range []uint64{space.Total.Bytes, space.Free.Bytes, space.Free.Bytes, space.Total.Files, space.Free.Files, space.Free.Files} {
		r.Reply.Uint64(count)
	}
	r.Reply.Uint32(0) // seconds for which this will not change
	return nil
}

func (r *request) fsInfo(ctx context.Context) error {
	if err := r.putSubject(ctx); err != nil {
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
	r.putTime(vfs.Time{Nsec: 1})
	w.Uint32(properties)
	return nil
}

func (r *request) pathConf(ctx context.Context) error {
	if err := r.putSubject(ctx); err != nil {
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
