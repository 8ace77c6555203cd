package importer

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/nasd-project/nasd/exports/vfs"
)

// The permissions of a new directory.
var (
	// closed is for one that gets the source's when it is full. Until then it inherits nothing, and admits nobody.
	closed = vfs.Update{Set: vfs.FieldMode | vfs.FieldACL, Mode: 0o700}
	// ordinary is for those above the target.
	ordinary = vfs.Update{Set: vfs.FieldMode, Mode: 0o755}
)

// directory is one of the share's that is being filled.
type directory struct {
	source *entry
	inode  vfs.Inode
	// fresh means that this run has made it.
	fresh bool
	// pending counts its listing and the files that are being copied. Its times are set
	// only when that reaches zero, since each new file changes them.
	pending atomic.Int64
	// hadFailure means that some file of it failed, and may have left a draft.
	hadFailure atomic.Bool
}

func (r *run) makeDirectory(ctx context.Context, parent vfs.Inode, name string, permissions vfs.Update) (ino vfs.Inode, fresh bool, err error) {
	reply, err := r.tree.Lookup(ctx, &r.who, parent, name)
	fresh = errors.Is(err, vfs.ErrNotFound)
	if fresh {
		reply, err = r.tree.Create(ctx, &r.who, &vfs.Create{
			Dir:    parent,
			Name:   name,
			Type:   vfs.Directory,
			Update: permissions,
		})
	}
	if err == nil && reply.Node.After.Type != vfs.Directory {
		err = fmt.Errorf("the share has a %v named %q, which is not replaced by a directory", reply.Node.After.Type, name)
	}
	return reply.Node.After.Inode, fresh, err
}

func (r *run) fill(ctx context.Context, dir *directory) {
	dir.pending.Add(1)
	defer r.release(ctx, dir)
	for e, err := range r.source.list(ctx, dir.source) {
		switch {
		case err != nil || ctx.Err() != nil:
			r.note(ctx, dir.source, err)
			return
		case e.err != nil:
			r.note(ctx, e, e.err)
		case e.Type == vfs.Directory:
			r.note(ctx, e, r.descend(ctx, dir, e))
		case !strings.HasPrefix(e.name, draftPrefix):
			r.files <- struct{}{}
			dir.pending.Add(1)
			r.work.Go(func() {
				defer func() { <-r.files }()
				defer r.release(ctx, dir)
				if err := r.importFile(ctx, dir, e); err != nil {
					dir.hadFailure.Store(true)
					r.note(ctx, e, err)
				}
			})
		}
	}
}

func (r *run) descend(ctx context.Context, parent *directory, e *entry) (err error) {
	if e.loops() {
		return errors.New("it leads back to a directory that it is in")
	}
	dir := &directory{source: e}
	dir.inode, dir.fresh, err = r.makeDirectory(ctx, parent.inode, e.name, closed)
	if err != nil {
		return err
	}
	select {
	case r.listings <- struct{}{}:
		r.work.Go(func() {
			defer func() { <-r.listings }()
			r.fill(ctx, dir)
		})
	default:
		r.fill(ctx, dir)
	}
	return nil
}

func (r *run) release(ctx context.Context, dir *directory) {
	if dir.pending.Add(-1) == 0 && ctx.Err() == nil {
		r.note(ctx, dir.source, r.finish(ctx, dir))
	}
}

func (r *run) finish(ctx context.Context, dir *directory) error {
	if !dir.fresh || dir.hadFailure.Load() {
		if err := r.dropDrafts(ctx, dir.inode); err != nil {
			return err
		}
	}
	r.count(func(result *Result) { result.Directories++ })
	if err := r.fetchACLs(ctx, dir.source); err != nil {
		return err
	}
	attr, err := r.tree.GetAttr(ctx, dir.inode)
	if err != nil {
		return err
	}
	if err := r.syncAttrs(ctx, &attr, dir.source); err != nil {
		return err
	}
	r.count(func(result *Result) { result.noteLostACL(dir.source) })
	return nil
}

// dropDrafts removes those of files that have failed, or have gone from the source since an earlier run.
func (r *run) dropDrafts(ctx context.Context, dir vfs.Inode) error {
	for e, err := range r.tree.List(ctx, &r.who, dir) {
		if err == nil && strings.HasPrefix(e.Name, draftPrefix) && e.Type != vfs.Directory {
			err = r.tree.Remove(ctx, &r.who, &vfs.Remove{Dir: dir, Name: e.Name})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// syncAttrs gives an inode the source's attributes, unless it has them. Reading the source may change its atime, so that does not count.
func (r *run) syncAttrs(ctx context.Context, a *vfs.Attr, e *entry) (err error) {
	sameOwner := a.UID == e.UID && a.GID == e.GID
	sameDOS := a.DOS&e.DOSMask == e.DOS
	hasXattrs := int(a.XattrSize) >= e.Xattrs.Size()
	same := sameOwner && samePermissions(a, e) && sameDOS && hasXattrs && a.Mtime == e.Mtime
	if !same {
		_, err = r.tree.SetAttr(ctx, &r.who, &vfs.SetAttr{Inode: a.Inode, Update: e.Update})
	}
	return err
}
