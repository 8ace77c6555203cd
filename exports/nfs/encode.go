package nfs

import (
	"math"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/vfs"
)

// The encoded sizes of fattr3, and of post_op_attr and post_op_fh3 when present.
const (
	attrSize         = 84
	postOpAttrSize   = 4 + attrSize
	postOpHandleSize = 4 + 4 + handleSize
)

var fileTypes = [...]gonfs.FileType{
	vfs.Regular:     gonfs.FileTypeRegular,
	vfs.Directory:   gonfs.FileTypeDirectory,
	vfs.BlockDevice: gonfs.FileTypeBlock,
	vfs.CharDevice:  gonfs.FileTypeCharacter,
	vfs.Symlink:     gonfs.FileTypeLink,
	vfs.Socket:      gonfs.FileTypeSocket,
	vfs.FIFO:        gonfs.FileTypeFIFO,
}

// putTime writes nfstime3, which spans 1970 to 2106.
func (r *request) putTime(t vfs.Time) {
	r.Reply.Uint32(uint32(min(max(t.Sec, 0), math.MaxUint32)))
	r.Reply.Uint32(t.Nsec)
}

// putAttr writes fattr3.
func (r *request) putAttr(a *vfs.Attr) {
	w := &r.Reply
	w.Uint32(uint32(fileTypes[a.Type]))
	w.Uint32(uint32(a.Mode))
	w.Uint32(a.Names())
	w.Uint32(uint32(a.UID))
	w.Uint32(uint32(a.GID))
	w.Uint64(a.Size)
	w.Uint64(a.Used)
	w.Uint32(a.Device.Major)
	w.Uint32(a.Device.Minor)
	w.Uint64(uint64(r.share.ID))
	w.Uint64(uint64(a.Inode))
	r.putTime(a.Atime)
	r.putTime(a.Mtime)
	r.putTime(a.Ctime)
}

// putPostOp writes post_op_attr.
func (r *request) putPostOp(a *vfs.Attr) {
	r.Reply.Bool(a.Known())
	if a.Known() {
		r.putAttr(a)
	}
}

// putChange writes wcc_data.
func (r *request) putChange(c *vfs.Change) {
	hasBefore := c.Before != vfs.Stamp{}
	r.Reply.Bool(hasBefore)
	if hasBefore {
		r.Reply.Uint64(c.Before.Size)
		r.putTime(c.Before.Mtime)
		r.putTime(c.Before.Ctime)
	}
	r.putPostOp(&c.After)
}

// putHandle writes nfs_fh3.
func (r *request) putHandle(ino vfs.Inode) {
	r.Reply.Uint32(handleSize)
	r.Reply.Bytes = r.handles.append(r.Reply.Bytes, r.share.ID, ino)
}
