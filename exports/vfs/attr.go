package vfs

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// query asks a rank. A query has no effect, so any failure is definite.
func (fs *FS) query(ctx context.Context, cred Cred, op metadata.Query) (*Reply, error) {
	reply, err := fs.meta.Do(ctx, metadata.Request{Cred: cred, Op: op})
	if _, refused := errors.AsType[Errno](err); err == nil || refused || ctx.Err() != nil {
		return reply, err
	}
	return reply, fs.ioError("cannot read metadata", "error", err)
}

// queryFlushed is query for an operation on a file that another head may be
// writing. One flush is enough: whatever that head buffers later is concurrent
// with this call.
func (fs *FS) queryFlushed(ctx context.Context, op metadata.Query) (*Reply, error) {
	reply, err := fs.query(ctx, Cred{}, op)
	if attr := &reply.Node.After; err == nil && fs.foreign(attr) {
		if err := fs.recallFrom(ctx, attr, metadata.Grant{}); err != nil {
			return new(Reply), err
		}
		return fs.query(ctx, Cred{}, op)
	}
	return reply, err
}

// GetAttr returns an inode's attributes.
func (fs *FS) GetAttr(ctx context.Context, ino Inode) (Attr, error) {
	if f := fs.files.find(ino); f != nil {
		f.mu.Lock()
		attr, held := f.attr(), fs.holds(f)
		f.mu.Unlock()
		if held {
			return attr, nil
		}
		// With the lease lapsed, the rank must answer, and know of the buffered writes.
		if err := fs.drain(ctx, f); err != nil {
			return Attr{}, err
		}
	}
	reply, err := fs.queryFlushed(ctx, &metadata.GetAttr{Inode: ino})
	return reply.Node.After, err
}

// freshen fetches attributes that are on another rank, and adds buffered writes. It
// asks again from the start, because those may have been committed and
// forgotten since the rank answered.
func (fs *FS) freshen(ctx context.Context, a *Attr) (err error) {
	if a.Away() || a.Grant.Head != 0 && a.Links > 0 {
		*a, err = fs.GetAttr(ctx, a.Inode)
	}
	return err
}

// Stat is GetAttr for a client that has no leases, and so would not hear of writes that another is caching.
func (fs *FS) Stat(ctx context.Context, who *Caller, ino Inode) (Attr, error) {
	attr, err := fs.GetAttr(ctx, ino)
	if err != nil {
		return attr, err
	}
	if contended, err := fs.clearWay(ctx, who, &attr, claim.Looking, Range{}); err != nil || !contended {
		return attr, err
	}
	return fs.GetAttr(ctx, ino)
}

// SetAttr updates an inode.
func (fs *FS) SetAttr(ctx context.Context, who *Caller, op *SetAttr) (*Reply, error) {
	return fs.afterWrites(ctx, who, op.Inode, op)
}

// afterWrites lets a file's buffered writes go first, so that their flush
// cannot undo a size or an mtime that is set after them.
func (fs *FS) afterWrites(ctx context.Context, who *Caller, ino Inode, op metadata.Op) (*Reply, error) {
	f := fs.files.pin(ino)
	defer fs.files.unpin(f)
	return fs.uncontested(ctx, who, func() (*Reply, error) {
		return fs.alone(ctx, f, func() (*Reply, error) { return fs.command(ctx, who, 0, op) })
	})
}

// Xattrs returns an inode's extended attributes.
func (fs *FS) Xattrs(ctx context.Context, ino Inode) (Xattrs, error) {
	reply, err := fs.query(ctx, Cred{}, &metadata.GetXattrs{Inode: ino})
	return reply.Xattrs, err
}

// MakeStreams returns the directory of an inode's named streams, which it makes if it must.
func (fs *FS) MakeStreams(ctx context.Context, who *Caller, a *Attr) (Inode, error) {
	if a.Streams != 0 {
		return a.Streams, nil
	}
	reply, err := fs.afterWrites(ctx, who, a.Inode, &metadata.MakeStreams{Inode: a.Inode})
	return reply.Node.After.Streams, err
}

// Access returns the rights that a caller has on an inode.
func (fs *FS) Access(ctx context.Context, who *Caller, ino Inode) (rights Access, attr Attr, err error) {
	attr, err = fs.GetAttr(ctx, ino)
	if err != nil {
		return 0, attr, err
	}
	for _, right := range []Access{MayRead, MayWrite, MayExecute} {
		if attr.Permits(&who.Cred, right) {
			rights |= right
		}
	}
	// Writing to a device, a FIFO or a socket changes nothing in the share.
	if who.ReadOnly && (attr.Type == Regular || attr.Type == Directory || attr.Type == Symlink) {
		rights &^= MayWrite
	}
	return rights, attr, nil
}
