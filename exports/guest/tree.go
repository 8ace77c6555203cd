package guest

import (
	"context"
	"fmt"

	"github.com/nasd-project/nasd/exports/vfs"
)

// Tree is one share, with the rules of POSIX for files that are open.
type Tree struct {
	*Head
	// Share is as it was when the tree was opened.
	Share *vfs.Share
}

// Tree finds a share by its name in any case.
func (h *Head) Tree(name string) (*Tree, error) {
	share := h.Shares().ByName(name)
	if share == nil {
		return nil, fmt.Errorf("there is no share %q; `nasd share list` shows them", name)
	}
	if !share.Enforceable() {
		return nil, unenforceable(share)
	}
	t := &Tree{h, share}
	if _, err := t.Caller(vfs.Cred{}); err != nil {
		return nil, fmt.Errorf("share %s is not open to %v; add that with `nasd share set %[1]s --add-allow %[2]v`", share.Name, h.Address)
	}
	return t, nil
}

// Caller checks the share's rules as they are now, and returns who acts under a credential.
func (t *Tree) Caller(cred vfs.Cred) (*vfs.Caller, error) {
	switch share := t.Shares().ByID(t.Share.ID); {
	case share == nil || t.life.Err() != nil:
		return nil, vfs.ErrStale
	case !share.Enforceable():
		return nil, unenforceable(share)
	case !t.local && !share.Admits(t.Address):
		return nil, vfs.ErrAccess
	default:
		return &vfs.Caller{Cred: cred, Share: share, ReadOnly: share.ReadOnly, Lasting: true}, nil
	}
}

// unenforceable refuses a share whose restrictions this release does not know. Those bind a local guest too.
func unenforceable(share *vfs.Share) error {
	return fmt.Errorf("share %s: %w: %w", share.Name, vfs.ErrAccess, share.Check())
}

// sparing runs a command that may take a name from a file, and keeps that file if it is open here.
func (t *Tree) sparing(ctx context.Context, who vfs.Caller, dir vfs.Inode, name string, command func(*vfs.Caller) (*vfs.Reply, error)) error {
	ino := t.useIfOpen(ctx, &who, dir, name)
	if ino != 0 {
		who.Hold = ino
	}
	reply, err := command(&who)
	if who.Hold != 0 {
		t.release(who.Hold, reply.Node.After.Nameless || reply.Replaced.Nameless)
	}
	return err
}

// useIfOpen counts one more user of a named file if it is open here, and returns it. Otherwise it returns zero.
func (t *Tree) useIfOpen(ctx context.Context, who *vfs.Caller, dir vfs.Inode, name string) vfs.Inode {
	if t.opens.empty() {
		return 0
	}
	found, err := t.Lookup(ctx, who, dir, name)
	if err != nil {
		return 0
	}
	ino := found.Node.After.Inode
	open := t.opens.useIfOpen(ino)
	if !open {
		return 0
	}
	return ino
}

// release counts one user less, and lets go of a file without a name when its last user does.
func (h *Head) release(ino vfs.Inode, nameless bool) {
	unwanted := h.opens.release(ino, nameless)
	if unwanted {
		_ = h.LetGo(ino) // Failing that, it goes when this head does.
	}
}

// Remove takes a name away. A file that is open here lives on until it is closed.
func (t *Tree) Remove(ctx context.Context, who *vfs.Caller, op *vfs.Remove) error {
	return t.sparing(ctx, *who, op.Dir, op.Name, func(who *vfs.Caller) (*vfs.Reply, error) {
		return t.FS.Remove(ctx, who, op)
	})
}

// Rename moves a name, and spares a file that it replaces as Remove does.
func (t *Tree) Rename(ctx context.Context, who *vfs.Caller, op *vfs.Rename) error {
	return t.sparing(ctx, *who, op.ToDir, op.ToName, func(who *vfs.Caller) (*vfs.Reply, error) {
		return t.FS.Rename(ctx, who, op)
	})
}
