package smb

import (
	"strings"
	"unicode/utf8"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
)

// reparseTag is the kind of a reparse point (MS-FSCC, section 2.1.2.1). Whatever
// is neither a file nor a directory is one, and otherwise looks like an empty file.
type reparseTag uint32

// Special files have the tags of WSL. Those of NFS would carry a device's number, but Linux 6.1 takes them all for symlinks.
const (
	tagSymlink     reparseTag = 0xa000000c
	tagSocket      reparseTag = 0x80000023
	tagFIFO        reparseTag = 0x80000024
	tagCharDevice  reparseTag = 0x80000025
	tagBlockDevice reparseTag = 0x80000026
)

const (
	reparseHeaderSize = 8
	maxReparseSize    = 16 << 10 // which is all that Windows and Linux make room for
)

// tagOf returns zero for a type that is no reparse point.
func tagOf(kind vfs.Type) reparseTag {
	switch kind {
	case vfs.Symlink:
		return tagSymlink
	case vfs.Socket:
		return tagSocket
	case vfs.FIFO:
		return tagFIFO
	case vfs.CharDevice:
		return tagCharDevice
	case vfs.BlockDevice:
		return tagBlockDevice
	default:
		return 0
	}
}

// getReparsePoint follows MS-FSA, section 2.1.5.10.14.
func (r *request) getReparsePoint(call *ioctl) error {
	tag := tagOf(call.open.kind)
	var data []byte
	switch {
	case tag == 0:
		return packet.NotAReparsePoint
	case call.limit < reparseHeaderSize:
		return packet.BufferTooSmall
	case tag == tagSymlink:
		text, err := r.server.fs.ReadLink(r.ctx, call.open.file.Inode)
		if err != nil {
			return err
		}
		data = symlinkData(string(text.Data))
	}
	putReparsePoint(&call.out, tag, data)
	if call.out.Len() > call.limit {
		r.setStatus(packet.BufferOverflow)
		call.out.Bytes = call.out.Bytes[:call.limit]
	}
	return nil
}

// deleteReparsePoint refuses, because an inode cannot change its type.
func (r *request) deleteReparsePoint(call *ioctl) error {
	if tagOf(call.open.kind) == 0 {
		return packet.NotAReparsePoint
	}
	return packet.AccessDenied
}

func putReparsePoint(w *packet.Writer, tag reparseTag, data []byte) {
	w.U32(uint32(tag))
	w.U16(uint16(len(data)), 0)
	w.Raw(data)
}

// symlinkError returns the error response for a symlink at the end of a path (MS-SMB2, section 2.2.2.2.1).
func symlinkError(target string) []byte {
	const errorTag = 0x4c4d5953
	var w packet.Writer
	w.U32(0, errorTag)
	putReparsePoint(&w, tagSymlink, symlinkData(target))
	w.Patch32(0, w.Len()-4)
	return w.Bytes
}

// symlinkData returns a symlink's reparse data (MS-FSCC, section 2.1.2.4). That has the target
// twice, to follow and to show. The two share their bytes if there is no room for both.
func symlinkData(target string) []byte {
	const fixedSize, flagRelative = 12, 1
	name := spellTarget(target)
	size := uint16(len(name))
	twice := reparseHeaderSize+fixedSize+2*len(name) <= maxReparseSize
	var w packet.Writer
	w.U16(0, size, packet.If(twice, size), size)
	w.U32(packet.If[uint32](!strings.HasPrefix(target, "/"), flagRelative))
	w.Raw(name)
	w.Raw(packet.If(twice, name))
	return w.Bytes
}

// spellTarget returns a symlink's target in UTF-16. Linux does not map the characters of a target
// back as it does those of a name, so only the names that would not survive otherwise are mapped.
// An absolute target keeps its slashes, with which Windows cannot take it for a device or another server.
func spellTarget(target string) (wide []byte) {
	separator := packet.Wide(`\`)
	if strings.HasPrefix(target, "/") {
		separator = packet.Wide("/")
	}
	for i, name := range strings.Split(target, "/") {
		wide = append(wide, packet.If(i > 0, separator)...)
		if utf8.ValidString(name) && !strings.Contains(name, `\`) {
			wide = append(wide, packet.Wide(name)...)
		} else {
			wide = append(wide, winname.Spell(name)...)
		}
	}
	return wide
}
