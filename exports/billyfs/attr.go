package billyfs

import (
	"context"
	"io/fs"
	"path"
	"time"

	nfsfile "github.com/willscott/go-nfs/file"

	"github.com/nasd-project/nasd/exports/vfs"
)

type info struct {
	name string
	attr vfs.Attr
}

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return int64(i.attr.Size) }
func (i info) Mode() fs.FileMode  { return vfs.FileMode(&i.attr) }
func (i info) ModTime() time.Time { return i.attr.Mtime.Std() }
func (i info) IsDir() bool        { return i.attr.Type == vfs.Directory }

func (i info) Sys() any {
	a := &i.attr
	return &nfsfile.FileInfo{
		Nlink:  a.Names(),
		UID:    uint32(a.UID),
		GID:    uint32(a.GID),
		Major:  a.Device.Major,
		Minor:  a.Device.Minor,
		Fileid: uint64(a.Inode),
	}
}

// Stat implements billy.Basic. The Sys of an FS's every FileInfo is a *FileInfo of
// github.com/willscott/go-nfs/file, which has the owner, the link count and the inode number.
func (f *FS) Stat(name string) (fs.FileInfo, error) { return f.stat("stat", name, follow) }

// Lstat implements billy.Symlink.
func (f *FS) Lstat(name string) (fs.FileInfo, error) { return f.stat("lstat", name, keepLink) }

func (f *FS) stat(op, name string, last lastLink) (found fs.FileInfo, err error) {
	err = f.call(op, name, func(ctx context.Context, who *vfs.Caller) error {
		place, err := f.find(ctx, who, name, last)
		if err == nil {
			found = info{path.Base(name), place.Leaf().Attr}
		}
		return err
	})
	return found, err
}

func (f *FS) update(op, name string, last lastLink, u vfs.Update) error {
	return f.call(op, name, func(ctx context.Context, who *vfs.Caller) error {
		place, err := f.find(ctx, who, name, last)
		if err == nil {
			_, err = f.tree.SetAttr(ctx, who, &vfs.SetAttr{Inode: place.Leaf().Inode, Update: u})
		}
		return err
	})
}

// Chmod implements billy.Change. An ACL keeps its entries, and the mode limits what they grant.
func (f *FS) Chmod(name string, mode fs.FileMode) error {
	return f.update("chmod", name, follow, vfs.Update{Set: vfs.FieldMode, Mode: vfs.ModeOf(mode)})
}

// Chown implements billy.Change. An ID of -1 stays as it is.
func (f *FS) Chown(name string, uid, gid int) error {
	return f.update("chown", name, follow, owners(uid, gid))
}

// Lchown implements billy.Change.
func (f *FS) Lchown(name string, uid, gid int) error {
	return f.update("lchown", name, keepLink, owners(uid, gid))
}

func owners(uid, gid int) vfs.Update {
	return vfs.Update{
		Set: fieldIf(uid != -1, vfs.FieldUID) | fieldIf(gid != -1, vfs.FieldGID),
		UID: vfs.UID(uid),
		GID: vfs.GID(gid),
	}
}

// Chtimes implements billy.Change. A zero time stays as it is.
func (f *FS) Chtimes(name string, atime, mtime time.Time) error {
	return f.update("chtimes", name, follow, vfs.Update{
		Set:   fieldIf(!atime.IsZero(), vfs.FieldAtime) | fieldIf(!mtime.IsZero(), vfs.FieldMtime),
		Atime: vfs.TimeOf(atime),
		Mtime: vfs.TimeOf(mtime),
	})
}

func fieldIf(given bool, field vfs.Field) vfs.Field {
	if given {
		return field
	}
	return 0
}
