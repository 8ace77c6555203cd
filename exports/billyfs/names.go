package billyfs

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/go-git/go-billy/v5"

	"github.com/nasd-project/nasd/exports/vfs"
)

const umask = 0o022

// lastLink says what to do with a symlink at the end of a path.
type lastLink bool

const (
	follow   lastLink = false
	keepLink lastLink = true
)

// locate resolves a path whose last name may be free.
func (f *FS) locate(ctx context.Context, who *vfs.Caller, name string, last lastLink) (vfs.Place, error) {
	names := strings.FieldsFunc(name, func(r rune) bool { return r == '/' })
	place, err := f.tree.Resolve(ctx, who, vfs.Path{Root: f.tree.Share.Root, Names: names, KeepLink: bool(last), Rooted: true})
	if errors.Is(err, vfs.ErrNoPath) && place.Leaf().Attr.Known() {
		err = vfs.ErrNotDir
	}
	return place, err
}

func isRoot(p *vfs.Place) bool { return len(p.Chain) == 1 }

// find is locate for something that must exist.
func (f *FS) find(ctx context.Context, who *vfs.Caller, name string, last lastLink) (vfs.Place, error) {
	place, err := f.locate(ctx, who, name, last)
	if err == nil && place.Leaf().Inode == 0 {
		err = vfs.ErrNotFound
	}
	return place, err
}

// prepare is locate, but makes the directories that are missing, as billy's filesystems do.
func (f *FS) prepare(ctx context.Context, who *vfs.Caller, name string, last lastLink, perm fs.FileMode) (vfs.Place, error) {
	for {
		place, err := f.locate(ctx, who, name, last)
		if !errors.Is(err, vfs.ErrNoPath) {
			return place, err
		}
		_, err = f.make(ctx, who, &place, vfs.Create{Type: vfs.Directory}, perm)
		if err != nil && !errors.Is(err, vfs.ErrExists) {
			return place, err
		}
	}
}

func (f *FS) make(ctx context.Context, who *vfs.Caller, at *vfs.Place, op vfs.Create, perm fs.FileMode) (vfs.Attr, error) {
	op.Dir = at.Dir().Inode
	op.Name = at.Leaf().Name
	op.Update = vfs.Update{Set: vfs.FieldMode, Mode: vfs.ModeOf(perm) &^ f.tree.Umask(at.Dir(), umask)}
	reply, err := f.tree.Create(ctx, who, &op)
	return reply.Node.After, err
}

// MkdirAll implements billy.Dir.
func (f *FS) MkdirAll(name string, perm fs.FileMode) error {
	return f.call("mkdir", name, func(ctx context.Context, who *vfs.Caller) error {
		place, err := f.prepare(ctx, who, name+"/.", follow, perm)
		if err == nil && place.Leaf().Attr.Type != vfs.Directory {
			err = vfs.ErrNotDir
		}
		return err
	})
}

// ReadDir implements billy.Dir. The entries are in order of name.
func (f *FS) ReadDir(name string) (infos []fs.FileInfo, err error) {
	err = f.call("readdir", name, func(ctx context.Context, who *vfs.Caller) error {
		place, err := f.find(ctx, who, name, follow)
		if err != nil {
			return err
		}
		for e, err := range f.tree.List(ctx, who, place.Leaf().Inode) {
			if err != nil {
				return err
			}
			if !e.Attr.Known() { // The directory may be listed, but not searched.
				return vfs.ErrAccess
			}
			infos = append(infos, info{e.Name, e.Attr})
		}
		return nil
	})
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return infos, err
}

// Remove implements billy.Basic.
func (f *FS) Remove(name string) error {
	return f.call("remove", name, func(ctx context.Context, who *vfs.Caller) error {
		place, err := f.find(ctx, who, name, keepLink)
		if err != nil {
			return err
		}
		if isRoot(&place) {
			return syscall.EBUSY
		}
		leaf := place.Leaf()
		return f.tree.Remove(ctx, who, &vfs.Remove{Dir: place.Dir().Inode, Name: leaf.Name, IsDir: leaf.Attr.Type == vfs.Directory})
	})
}

// linkError reshapes the error of a call with two names.
func linkError(err error, from, to string) error {
	if failure, is := errors.AsType[*fs.PathError](err); is {
		return &os.LinkError{Op: failure.Op, Old: from, New: to, Err: failure.Err}
	}
	return err
}

// Rename implements billy.Basic.
func (f *FS) Rename(from, to string) error {
	err := f.call("rename", from, func(ctx context.Context, who *vfs.Caller) error {
		source, err := f.find(ctx, who, from, keepLink)
		if err != nil {
			return err
		}
		target, err := f.prepare(ctx, who, to, keepLink, fs.ModePerm)
		if err != nil {
			return err
		}
		if isRoot(&source) || isRoot(&target) {
			return syscall.EBUSY
		}
		return f.tree.Rename(ctx, who, &vfs.Rename{
			Dir:    source.Dir().Inode,
			Name:   source.Leaf().Name,
			ToDir:  target.Dir().Inode,
			ToName: target.Leaf().Name,
		})
	})
	return linkError(err, from, to)
}

// Symlink implements billy.Symlink.
func (f *FS) Symlink(target, link string) error {
	err := f.call("symlink", link, func(ctx context.Context, who *vfs.Caller) error {
		place, err := f.prepare(ctx, who, link, keepLink, fs.ModePerm)
		if err != nil {
			return err
		}
		if place.Leaf().Inode != 0 {
			return vfs.ErrExists
		}
		_, err = f.make(ctx, who, &place, vfs.Create{Type: vfs.Symlink, LinkTo: target}, fs.ModePerm)
		return err
	})
	return linkError(err, target, link)
}

// Readlink implements billy.Symlink.
func (f *FS) Readlink(link string) (target string, err error) {
	err = f.call("readlink", link, func(ctx context.Context, who *vfs.Caller) error {
		place, err := f.find(ctx, who, link, keepLink)
		if err != nil {
			return err
		}
		reply, err := f.tree.ReadLink(ctx, place.Leaf().Inode)
		target = string(reply.Data)
		return err
	})
	return target, err
}

// TempFile implements billy.TempFile. An empty dir means the root.
func (f *FS) TempFile(dir, prefix string) (billy.File, error) {
	return f.OpenFile(path.Join(dir, prefix+rand.Text()), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
}
