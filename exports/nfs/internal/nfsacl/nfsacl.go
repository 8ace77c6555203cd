// Package nfsacl is the wire format of NFSACL, the side protocol in which NFSv3 carries POSIX ACLs.
// It has no RFC. Solaris defined it, and where that leaves a choice this package does as Linux does.
package nfsacl

import (
	"slices"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/metadata/acl"
)

// The program, which is served on the port of NFS.
const (
	Program = 100227
	Version = 3
)

// The procedures.
const (
	ProcNull = iota
	ProcGet
	ProcSet
)

// Mask says which parts of an inode's ACLs a call is about.
type Mask uint32

// The parts.
const (
	Access Mask = 1 << iota
	AccessCount
	Default
	DefaultCount

	All = Access | AccessCount | Default | DefaultCount
)

const (
	maxEntries = 1024
	entrySize  = 12
	// defaultFlag is added to the tag of each entry of a default ACL.
	defaultFlag = 0x1000
	allRights   = 0o7
	// A minimal ACL travels with a mask that repeats the owning group's rights.
	minimalOnWire = 4
)

// Lists is the arguments of SETACL and the results of GETACL.
type Lists struct {
	Mask Mask
	acl.PosixPair
}

// MaxSize bounds what Encode writes.
func (l *Lists) MaxSize() int {
	const fixedSize, addedMasks = 20, 2
	return fixedSize + entrySize*(len(l.Access)+len(l.Default)+addedMasks)
}

// Encode writes the parts that the mask names. The entries for the owner and the owning group carry the given IDs.
func (l *Lists) Encode(w *xdr.Writer, uid, gid uint32) {
	owners := map[acl.Tag]uint32{acl.TagOwner: uid, acl.TagOwningGroup: gid}
	put := func(list acl.Posix, entries, count Mask, flag uint32) {
		list = withMask(list)
		if l.Mask&(entries|count) == 0 {
			list = nil
		}
		w.Uint32(uint32(len(list)))
		if l.Mask&entries == 0 {
			list = nil
		}
		w.Uint32(uint32(len(list)))
		for _, e := range list {
			w.Uint32(uint32(e.Tag) | flag)
			w.Uint32(e.ID | owners[e.Tag])
			w.Uint32(uint32(e.Rights))
		}
	}
	w.Uint32(uint32(l.Mask))
	put(l.Access, Access, AccessCount, 0)
	put(l.Default, Default, DefaultCount, defaultFlag)
}

// Decode reads the lists that the mask names, and skips the others. It checks each entry, but not that they make an ACL.
func Decode(r *xdr.Reader) (l Lists) {
	l.Mask = Mask(r.Enum(uint32(All)))
	l.Access = decodeList(r, l.Mask&Access != 0)
	l.Default = decodeList(r, l.Mask&Default != 0)
	return l
}

func decodeList(r *xdr.Reader, wanted bool) (list acl.Posix) {
	count := r.Enum(maxEntries)
	sent := r.Enum(count)
	if !wanted {
		r.Fixed(entrySize * int(sent))
		return nil
	}
	if sent != count {
		r.Fail()
	}
	for len(list) < int(sent) && !r.Bad {
		list = append(list, decodeEntry(r))
	}
	return withoutMask(list)
}

func decodeEntry(r *xdr.Reader) acl.PosixEntry {
	tag := r.Uint32() &^ defaultFlag
	id := r.Uint32()
	rights := r.Uint32()
	switch tag {
	case uint32(acl.TagUser), uint32(acl.TagGroup):
	case uint32(acl.TagOwner), uint32(acl.TagOwningGroup), uint32(acl.TagOther):
		id = 0
	case uint32(acl.TagMask):
		id = 0
		rights &= allRights // Solaris sets other bits in a mask.
	default:
		r.Fail()
	}
	if rights > allRights {
		r.Fail()
	}
	return acl.PosixEntry{Tag: acl.Tag(tag), ID: id, Rights: acl.Digit(rights)}
}

func indexOf(list acl.Posix, tag acl.Tag) int {
	return slices.IndexFunc(list, func(e acl.PosixEntry) bool { return e.Tag == tag })
}

// withMask gives a minimal ACL the mask that it has on the wire.
func withMask(list acl.Posix) acl.Posix {
	group := indexOf(list, acl.TagOwningGroup)
	if list.Extended() || group < 0 {
		return list
	}
	return slices.Insert(slices.Clone(list), group+1, acl.PosixEntry{Tag: acl.TagMask, Rights: list[group].Rights})
}

// withoutMask undoes withMask.
func withoutMask(list acl.Posix) acl.Posix {
	group, mask := indexOf(list, acl.TagOwningGroup), indexOf(list, acl.TagMask)
	if len(list) != minimalOnWire || group < 0 || mask < 0 || list[group].Rights != list[mask].Rights {
		return list
	}
	return slices.Delete(list, mask, mask+1)
}
