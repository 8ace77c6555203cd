package importer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/nasd-project/nasd/exports/vfs"
)

// draftPrefix starts the name of a file that is not yet whole. A source's own drafts are left out.
const draftPrefix = ".nasd-import-"

func draftName(e *entry) string {
	return fmt.Sprintf("%s%.16x", draftPrefix, sha256.Sum256([]byte(e.name)))
}

// original is the first that a run meets of a file's hard links. The others wait for it, and link to its inode.
type original struct {
	done  chan struct{}
	inode vfs.Inode // stays zero if it fails
}

// originalOf returns the original of a file, and whether that is e itself.
func (r *run) originalOf(e *entry) (o *original, first bool) {
	if e.single || e.number == 0 {
		return &original{done: make(chan struct{})}, true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	o = r.links[e.identity()]
	if o != nil {
		return o, false
	}
	o = &original{done: make(chan struct{})}
	r.links[e.identity()] = o
	return o, true
}

// importFile imports anything but a directory.
func (r *run) importFile(ctx context.Context, dir *directory, e *entry) error {
	var copied uint64
	progress := func(reached uint64) {
		r.Progress(reached - copied)
		copied = reached
	}
	if e.Type == vfs.Regular {
		defer progress(e.Size)
	}
	o, first := r.originalOf(e)
	if first {
		defer close(o.done)
	} else {
		<-o.done
	}
	if err := r.fetchACLs(ctx, e); err != nil {
		return err
	}
	existing, same, err := r.inspect(ctx, dir, e)
	if err != nil {
		return err
	}
	made := existing.Inode
	linking := !first && o.inode != 0 && o.inode != existing.Inode
	switch {
	case linking:
		err = r.install(ctx, dir, e, &existing, func(name string) error {
			_, err := r.tree.Link(ctx, &r.who, &vfs.Link{Dir: dir.inode, Name: name, Inode: o.inode})
			return err
		})
	case same:
		err = r.syncAttrs(ctx, &existing, e)
	case e.Type == vfs.Regular:
		made, err = r.copyToDraft(ctx, dir, e, progress)
		if err == nil {
			err = r.publish(ctx, dir, e, &existing)
		}
	default:
		err = r.install(ctx, dir, e, &existing, func(name string) (err error) {
			made, err = r.makeSpecial(ctx, dir, e, name)
			return err
		})
	}
	if err != nil {
		return err
	}
	if first {
		o.inode = made
	}
	r.count(func(result *Result) {
		result.noteLostACL(e)
		if same && !linking {
			result.Unchanged++
		} else {
			result.Copied++
		}
	})
	return nil
}

// makeSpecial makes a symlink, a device, a FIFO or a socket.
func (r *run) makeSpecial(ctx context.Context, dir *directory, e *entry, name string) (vfs.Inode, error) {
	reply, err := r.tree.Create(ctx, &r.who, &vfs.Create{
		Dir:    dir.inode,
		Name:   name,
		Type:   e.Type,
		LinkTo: e.target,
		Device: e.Device,
		Update: e.Update,
	})
	made := &reply.Node.After
	if err == nil && !samePermissions(made, e) { // At format 1 it inherits whatever it asks for.
		err = r.syncAttrs(ctx, made, e)
	}
	return made.Inode, err
}

// inspect returns what the share has under an entry's name, and fails if that differs and must stay.
func (r *run) inspect(ctx context.Context, dir *directory, e *entry) (existing vfs.Attr, same bool, err error) {
	if dir.fresh {
		return existing, false, nil
	}
	reply, err := r.tree.Lookup(ctx, &r.who, dir.inode, e.name)
	existing = reply.Node.After
	switch {
	case errors.Is(err, vfs.ErrNotFound):
		return vfs.Attr{}, false, nil
	case err != nil:
	case existing.Type == vfs.Directory:
		err = errors.New("the share has a directory of this name, which is not replaced")
	case existing.Type != e.Type:
	case e.Type == vfs.Symlink:
		reply, err = r.tree.ReadLink(ctx, existing.Inode)
		same = string(reply.Data) == e.target
	case e.Type != vfs.Regular:
		same = e.Type == vfs.FIFO || e.Type == vfs.Socket || existing.Device == e.Device
	case existing.Size == e.Size && r.Compare:
		same, err = r.sameContents(ctx, existing.Inode, e)
	default:
		same = existing.Size == e.Size && existing.Mtime == e.Mtime
	}
	if err == nil && !same {
		err = r.mayReplace(e)
	}
	return existing, same, err
}

// install makes a link or a special file. If the name is taken, it goes by way of a draft, so that the change is one step.
func (r *run) install(ctx context.Context, dir *directory, e *entry, existing *vfs.Attr, create func(name string) error) error {
	if !existing.Known() {
		return create(e.name)
	}
	if err := r.dropDraft(ctx, dir, e); err != nil {
		return err
	}
	if err := create(draftName(e)); err != nil {
		return err
	}
	return r.publish(ctx, dir, e, existing)
}

func (r *run) dropDraft(ctx context.Context, dir *directory, e *entry) error {
	if err := r.tree.Remove(ctx, &r.who, &vfs.Remove{Dir: dir.inode, Name: draftName(e)}); !errors.Is(err, vfs.ErrNotFound) {
		return err
	}
	return nil
}

// publish gives a draft its name. It does not replace a file that a client has made since it was looked for.
func (r *run) publish(ctx context.Context, dir *directory, e *entry, existing *vfs.Attr) error {
	return r.tree.Rename(ctx, &r.who, &vfs.Rename{
		Dir:    dir.inode,
		Name:   draftName(e),
		ToDir:  dir.inode,
		ToName: e.name,
		Keep:   !existing.Known(),
	})
}
