package vfs

import (
	"cmp"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

func (fs *FS) newObject(ino Inode, epoch id.Epoch) id.Object {
	return id.Object{Inode: ino, Head: fs.meta.Head(), Epoch: epoch, Serial: fs.serial.Add(1)}
}

// purposeOf returns the class of a file's share.
func (fs *FS) purposeOf(file *Attr) schedule.Purpose {
	if s := fs.Shares().ByID(file.Share); s != nil {
		return schedule.Named(string(s.Class))
	}
	return schedule.Normal
}

// placeOf returns the directory beside whose other files a file's data goes, or zero for anywhere.
func (fs *FS) placeOf(file *Attr) Inode {
	if s := fs.Shares().ByID(file.Share); s != nil && s.Layout == share.Together {
		return cmp.Or(file.Parent, file.Inode)
	}
	return 0
}
