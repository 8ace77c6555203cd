package vfs

import (
	"context"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// GetAttr returns an inode's attributes.
func (fs *FS) GetAttr(ctx context.Context, ino Inode) (Attr, error) { return fs.attrs.get(ctx, ino) }

// Stat is GetAttr for a client that has no leases, and so would not hear of writes that another is caching.
func (fs *FS) Stat(ctx context.Context, who *Caller, ino Inode) (Attr, error) {
	attr, err := fs.attrs.get(ctx, ino)
	if err != nil {
		return attr, err
	}
	contended, err := fs.claims.clearWay(ctx, who, &attr, claim.Looking, Range{})
	if err != nil || !contended {
		return attr, err
	}
	return fs.attrs.get(ctx, ino)
}

// SetAttr updates an inode.
func (fs *FS) SetAttr(ctx context.Context, who *Caller, op *SetAttr) (*Reply, error) {
	if err := fs.nameOwner(ctx, who, op.Inode, &op.Update); err != nil {
		return new(Reply), err
	}
	return fs.afterWrites(ctx, who, op.Inode, op)
}

// afterWrites lets a file's buffered writes go first, so that their flush
// cannot undo a size or an mtime that is set after them.
func (fs *FS) afterWrites(ctx context.Context, who *Caller, ino Inode, op metadata.Op) (*Reply, error) {
	f := fs.files.pin(ino)
	defer fs.files.unpin(f)
	return fs.claims.uncontested(ctx, who, func() (*Reply, error) {
		return fs.commands.sendAfterWrites(ctx, who, f, op)
	})
}

// Xattrs returns an inode's extended attributes.
func (fs *FS) Xattrs(ctx context.Context, ino Inode) (Xattrs, error) {
	reply, err := fs.ranks.query(ctx, Cred{}, &metadata.GetXattrs{Inode: ino})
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
