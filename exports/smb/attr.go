package smb

import (
	"cmp"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
)

// The attributes of MS-FSCC, section 2.6.
const (
	attrReadOnly   vfs.DOS = 0x1
	attrHidden     vfs.DOS = 0x2
	attrSystem     vfs.DOS = 0x4
	attrDirectory  vfs.DOS = 0x10
	attrNormal     vfs.DOS = 0x80
	attrTemporary  vfs.DOS = 0x100
	attrSparse     vfs.DOS = 0x200
	attrReparse    vfs.DOS = 0x400
	attrOffline    vfs.DOS = 0x1000
	attrNotIndexed vfs.DOS = 0x2000

	settableAttrs = attrReadOnly | attrHidden | attrSystem | vfs.Archive | attrTemporary | attrOffline | attrNotIndexed
)

const (
	sectorSize  = 512
	clusterSize = 4096
	summarySize = 52
)

func attributesOf(a *vfs.Attr) uint32 {
	ofType := packet.If(a.Type == vfs.Directory, attrDirectory) | packet.If(tagOf(a.Type) != 0, attrReparse)
	return uint32(cmp.Or(a.DOS|ofType, attrNormal))
}

func sizeOf(a *vfs.Attr) uint64 { return packet.If(a.Type == vfs.Regular, a.Size) }

func roundUp(size uint64) uint64 { return (size + clusterSize - 1) &^ (clusterSize - 1) }

// allocationOf shows holes only in a file that was marked sparse, as some programs take them for a fault.
func allocationOf(a *vfs.Attr) uint64 {
	return packet.If(a.Type == vfs.Regular, roundUp(max(a.Used, packet.If(a.DOS&attrSparse == 0, a.Size))))
}

func putTimes(w *packet.Writer, a *vfs.Attr) {
	for _, t := range [...]vfs.Time{a.Birth, a.Atime, a.Mtime, cmp.Or(a.ChangeTime, a.Ctime)} {
		w.U64(packet.ToFileTime(t.Sec, t.Nsec))
	}
}

// putSummary writes what CREATE, CLOSE and FileNetworkOpenInformation share.
func putSummary(w *packet.Writer, a *vfs.Attr) {
	putTimes(w, a)
	w.U64(allocationOf(a), sizeOf(a))
	w.U32(attributesOf(a))
}

// ofStream returns a file's attributes as they look through one of its streams.
func ofStream(file, stream vfs.Attr) vfs.Attr {
	file.Type = vfs.Regular
	file.Size = stream.Size
	file.Used = stream.Used
	file.Claims.Kinds |= stream.Claims.Kinds
	return file
}

// attrOf returns the attributes of an open's file, as they look through its stream if it has one.
func (r *request) attrOf(o *open) (vfs.Attr, error) {
	attr, err := r.server.fs.GetAttr(r.ctx, o.file.Inode)
	if o.stream != "" && err == nil {
		var stream vfs.Attr
		stream, err = r.server.fs.GetAttr(r.ctx, o.data.Inode)
		attr = ofStream(attr, stream)
	}
	return r.shownThrough(o, attr), err
}

// shownThrough adds to a file's attributes what is not stored, but follows from an open and from its name as last seen.
func (r *request) shownThrough(o *open, attr vfs.Attr) vfs.Attr {
	o.mu.Lock()
	attr.Used = max(attr.Used, o.allocation)
	attr.DOS |= impliedBy(o.name.Name)
	o.mu.Unlock()
	if attr.Type != vfs.Symlink {
		return attr
	}
	// To Windows, a symlink is either a file or a directory.
	if place, err := r.locate(o); err == nil && r.targetOf(place.Names()).Type == vfs.Directory {
		attr.DOS |= attrDirectory
	}
	return attr
}
