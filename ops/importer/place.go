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

// original is the first name that a run meets of a file that has several.
type original struct {
	done  chan struct{}
	inode vfs.Inode // stays zero if it fails
}

// claim returns the original of a file, and whether that is e itself.
func (r *run) claim(e *entry) (o *original, first bool) {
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

// place imports anything but a directory.
func (r *run) place(ctx context.Context, dir *directory, e *entry) error {
	var copied uint64
	progress := func(reached uint64) {
		r.Progress(reached - copied)
		copied = reached
	}
	if e.Type == vfs.Regular {
		defer progress(e.Size)
	}
	o, first := r.claim(e)
	if first {
		defer close(o.done)
	} else {
		<-o.done
	}
	existing, same, err := r.inspect(ctx, dir, e)
	if err != nil {
		return err
	}
	made, linking := existing.Inode, !first && o.inode != 0 && o.inode != existing.Inode
	switch {
	case linking:
		err = r.install(ctx, dir, e, &existing, func(name string) error {
			_, err := r.tree.Link(ctx, &r.who, &vfs.Link{Dir: dir.inode, Name: name, Inode: o.inode})
			return err
		})
	case same:
		err = r.conform(ctx, &existing, e)
	case e.Type == vfs.Regular:
		made, err = r.copyToDraft(ctx, dir, e, progress)
		if err == nil {
			err = r.publish(ctx, dir, e, &existing)
		}
	default:
		err = r.install(ctx, dir, e, &existing, func(name string) error {
			reply, err := r.tree.Create(ctx, &r.who, &vfs.Create{Dir: dir.inode, Name: name, Type: e.Type, LinkTo: e.target, Device: e.Device, Update: e.Update})
			made = reply.Node.After.Inode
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
		if same && !linking {
			result.Unchanged++
		} else {
			result.Copied++
		}
	})
	return nil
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

// install gives a name to what one command makes.
func (r *run) install(ctx context.Context, dir *directory, e *entry, existing *vfs.Attr, make func(name string) error) error {
	if !existing.Known() {
		return make(e.name)
	}
	if err := r.dropDraft(ctx, dir, e); err != nil {
		return err
	}
	if err := make(draftName(e)); err != nil {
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

// publish does not replace a file that a client has made since it was looked for.
func (r *run) publish(ctx context.Context, dir *directory, e *entry, existing *vfs.Attr) error {
	return r.tree.Rename(ctx, &r.who, &vfs.Rename{Dir: dir.inode, Name: draftName(e), ToDir: dir.inode, ToName: e.name, Keep: !existing.Known()})
}
