package nfs

import (
	"context"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/vfs"
)

// createmode3
const (
	unchecked = iota
	guarded
	exclusive
)

func (r *request) create(ctx context.Context) error {
	op := &vfs.Create{Dir: r.inode, Name: r.name(), Type: vfs.Regular}
	switch r.Args.Enum(exclusive) {
	case unchecked:
		op.IfExists = vfs.Reuse
		op.Update = r.update()
	case guarded:
		op.IfExists = vfs.Refuse
		op.Update = r.update()
	case exclusive:
		op.IfExists = vfs.MatchVerifier
		op.Verifier = r.Args.Uint64()
	}
	return r.makeNode(ctx, op)
}

func (r *request) mkdir(ctx context.Context) error {
	op := &vfs.Create{Dir: r.inode, Name: r.name(), Type: vfs.Directory}
	op.Update = r.update()
	return r.makeNode(ctx, op)
}

func (r *request) symlink(ctx context.Context) error {
	op := &vfs.Create{Dir: r.inode, Name: r.name(), Type: vfs.Symlink}
	op.Update = r.update()
	op.LinkTo = r.text(vfs.MaxTarget)
	return r.makeNode(ctx, op)
}

var specialTypes = map[gonfs.FileType]vfs.Type{
	gonfs.FileTypeBlock:     vfs.BlockDevice,
	gonfs.FileTypeCharacter: vfs.CharDevice,
	gonfs.FileTypeSocket:    vfs.Socket,
	gonfs.FileTypeFIFO:      vfs.FIFO,
}

func (r *request) mknod(ctx context.Context) error {
	op := &vfs.Create{Dir: r.inode, Name: r.name()}
	op.Type = specialTypes[gonfs.FileType(r.Args.Uint32())]
	if op.Type == 0 {
		return errBadType
	}
	op.Update = r.update()
	if op.Type == vfs.BlockDevice || op.Type == vfs.CharDevice {
		op.Device = vfs.Device{Major: r.Args.Uint32(), Minor: r.Args.Uint32()}
	}
	return r.makeNode(ctx, op)
}

// makeNode finishes the four procedures above, whose results are alike.
func (r *request) makeNode(ctx context.Context, op *vfs.Create) error {
	if err := r.decoded(); err != nil {
		return err
	}
	reply, err := r.fs.Create(ctx, &r.who, op)
	if err == nil {
		r.Reply.Bool(true)
		r.putHandle(reply.Node.After.Inode)
		r.putPostOp(&reply.Node.After)
	}
	r.putChange(&reply.Dir)
	return err
}
