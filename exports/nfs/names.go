package nfs

import (
	"cmp"
	"context"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/vfs"
)

func (r *request) lookup(ctx context.Context) error {
	reply, err := r.fs.Lookup(ctx, &r.who, r.inode, r.name())
	if err == nil {
		r.putHandle(reply.Node.After.Inode)
		r.putPostOp(&reply.Node.After)
	}
	r.putPostOp(&reply.Dir.After)
	return err
}

func (r *request) readLink(ctx context.Context) error {
	reply, err := r.fs.ReadLink(ctx, r.inode)
	if err == nil {
		r.putPostOp(&reply.Node.After)
		r.Reply.Opaque(reply.Data)
	}
	return err
}

// remove serves REMOVE and RMDIR.
func (r *request) remove(ctx context.Context) error {
	op := &vfs.Remove{Dir: r.inode, Name: r.name(), IsDir: r.is(gonfs.NFSProcedureRmDir)}
	if err := r.decoded(); err != nil {
		return err
	}
	reply, err := r.fs.Remove(ctx, &r.who, op)
	r.putChange(&reply.Dir)
	return err
}

func (r *request) rename(ctx context.Context) (err error) {
	op := &vfs.Rename{Dir: r.inode, Name: r.name()}
	op.ToDir, err = r.secondHandle()
	op.ToName = r.name()
	if err := cmp.Or(r.decoded(), err); err != nil {
		return err
	}
	reply, err := r.fs.Rename(ctx, &r.who, op)
	r.putChange(&reply.Dir)
	r.putChange(&reply.ToDir)
	return err
}

func (r *request) link(ctx context.Context) (err error) {
	op := &vfs.Link{Inode: r.inode}
	op.Dir, err = r.secondHandle()
	op.Name = r.name()
	if err := cmp.Or(r.decoded(), err); err != nil {
		return err
	}
	reply, err := r.fs.Link(ctx, &r.who, op)
	r.putPostOp(&reply.Node.After)
	r.putChange(&reply.Dir)
	return err
}
