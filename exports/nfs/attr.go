package nfs

import (
	"context"

	"github.com/nasd-project/nasd/exports/vfs"
)

func (r *request) getAttr(ctx context.Context) error {
	attr, err := r.fs.Stat(ctx, &r.who, r.inode)
	if err == nil {
		r.putAttr(&attr)
	}
	return err
}

func (r *request) setAttr(ctx context.Context) error {
	op := &vfs.SetAttr{Inode: r.inode, Update: r.update()}
	op.Guarded = r.Args.Bool()
	if op.Guarded {
		op.Guard = r.time()
	}
	if err := r.decoded(); err != nil {
		return err
	}
	reply, err := r.fs.SetAttr(ctx, &r.who, op)
	r.putChange(&reply.Node)
	return err
}

// The bits of ACCESS (RFC 1813, section 3.3.4).
const (
	accessRead = 1 << iota
	accessLookup
	accessModify
	accessExtend
	accessDelete
	accessExecute
)

func (r *request) access(ctx context.Context) error {
	asked := r.Args.Uint32()
	rights, attr, err := r.fs.Access(ctx, &r.who, r.inode)
	if err != nil {
		return err
	}
	var allowed uint32
	allow := func(bits uint32, needed vfs.Access) {
		if rights&needed == needed {
			allowed |= bits
		}
	}
	allow(accessRead, vfs.MayRead)
	if attr.Type == vfs.Directory {
		allow(accessLookup, vfs.MayExecute)
		allow(accessModify|accessExtend|accessDelete, vfs.MayWrite|vfs.MayExecute)
	} else {
		allow(accessExecute, vfs.MayExecute)
		allow(accessModify|accessExtend, vfs.MayWrite)
	}
	r.putPostOp(&attr)
	r.Reply.Uint32(allowed & asked)
	return nil
}
