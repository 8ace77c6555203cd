package vfs

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/metadata"
)

// Link gives a file another name.
func (fs *FS) Link(ctx context.Context, who *Caller, op *Link) (*Reply, error) {
	op = fs.linkAtFormat1(ctx, who, op)
	return fs.changeNames(ctx, who, op)
}

// Remove takes a name away.
func (fs *FS) Remove(ctx context.Context, who *Caller, op *Remove) (*Reply, error) {
	return fs.changeNames(ctx, who, op)
}

// Rename moves a name.
func (fs *FS) Rename(ctx context.Context, who *Caller, op *Rename) (*Reply, error) {
	op = fs.renameAtFormat1(ctx, who, op)
	return fs.changeNames(ctx, who, op)
}

func (fs *FS) changeNames(ctx context.Context, who *Caller, op metadata.Op) (*Reply, error) {
	reply, err := fs.claims.uncontested(ctx, who, func() (*Reply, error) {
		return fs.commands.send(ctx, who, 0, op)
	})
	fs.attrs.refreshChange(ctx, &reply.Node)
	return reply, err
}

// Lookup finds a name in a directory.
func (fs *FS) Lookup(ctx context.Context, who *Caller, dir Inode, name string) (*Reply, error) {
	// The inode may go between the two steps, and the name then leads elsewhere or nowhere.
	var gone Inode
	for {
		reply, err := fs.ranks.query(ctx, who.Cred, &metadata.Lookup{Dir: dir, Name: name})
		if err != nil {
			return reply, err
		}
		found := reply.Node.After.Inode
		if found == gone {
			return reply, fs.ioErrors.report("a name refers to an inode that no rank has", "directory", dir, "inode", found)
		}
		err = fs.attrs.refresh(ctx, &reply.Node.After)
		if !errors.Is(err, ErrStale) {
			return reply, err
		}
		gone = found
	}
}

// ReadLink returns a symlink's target in Data.
func (fs *FS) ReadLink(ctx context.Context, ino Inode) (*Reply, error) {
	return fs.ranks.query(ctx, Cred{}, &metadata.ReadLink{Inode: ino})
}
