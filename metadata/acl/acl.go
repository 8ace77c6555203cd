// Package acl is Windows access control lists (MS-DTYP, section 2.4): how they
// are stored, evaluated and inherited. Its values never change, so it needs no locks.
package acl

import (
	"cmp"
	"encoding/binary"
)

// MaxSize bounds a list, which every reply about its inode carries.
const MaxSize = 16 << 10

// Mask is a set of rights.
type Mask uint32

// The rights. On a directory the first three are to list, to add a file and to add a directory.
const (
	ReadData Mask = 1 << iota
	WriteData
	AppendData
	ReadXattrs
	WriteXattrs
	Execute
	DeleteChild
	ReadAttributes
	WriteAttributes
)

// The rights that every kind of object has.
const (
	Delete Mask = 1 << (16 + iota)
	ReadControl
	WriteACL
	WriteOwner
	Synchronize
)

// The rights that stand for others, and what they stand for on a file.
const (
	GenericAll Mask = 1 << (28 + iota)
	GenericExecute
	GenericWrite
	GenericRead

	All        Mask = 0x1f01ff
	AllRead         = ReadData | ReadXattrs | ReadAttributes | ReadControl | Synchronize
	AllWrite        = WriteData | AppendData | WriteXattrs | WriteAttributes | ReadControl | Synchronize
	AllExecute      = Execute | ReadAttributes | ReadControl | Synchronize
)

// Has reports whether m includes all the rights.
func (m Mask) Has(rights Mask) bool { return m&rights == rights }

// Specific replaces the generic rights with what they stand for.
func (m Mask) Specific() Mask {
	for i, rights := range [...]Mask{All, AllExecute, AllWrite, AllRead} {
		if generic := GenericAll << i; m&generic != 0 {
			m = m&^generic | rights
		}
	}
	return m
}

// Flags say how an entry is inherited.
type Flags uint8

// The flags.
const (
	ToFiles Flags = 1 << iota
	ToDirectories
	OneLevel
	InheritOnly
	Inherited
)

// Entry allows or denies rights.
type Entry struct {
	Deny  bool
	Flags Flags
	Mask  Mask
	SID   SID
}

// Control is the bits of a security descriptor that belong to its list.
type Control uint16

// The bits. Without Present, everyone may do everything.
const (
	Present       Control = 0x0004
	AutoInherited Control = 0x0400
	Protected     Control = 0x1000
)

// ACL is a Control and then entries, each a kind, flags, a mask and a SID. An
// inode with an empty one has only its mode.
type ACL string

const entryHeaderSize = 6

// New returns a list.
func New(control Control, entries ...Entry) ACL {
	b := binary.LittleEndian.AppendUint16(nil, uint16(control))
	for _, e := range entries {
		var kind byte
		if e.Deny {
			kind = 1
		}
		b = append(b, kind, byte(e.Flags))
		b = binary.LittleEndian.AppendUint32(b, uint32(e.Mask))
		b = append(b, e.SID...)
	}
	return ACL(b)
}

// Control returns the list's bits.
func (a ACL) Control() Control {
	if len(a) < 2 {
		return Present
	}
	return Control(a[0]) | Control(a[1])<<8
}

// Entries yields the entries in order.
func (a ACL) Entries(yield func(Entry) bool) {
	for rest := a[min(len(a), 2):]; len(rest) > entryHeaderSize; {
		e := Entry{Deny: rest[0] != 0, Flags: Flags(rest[1]), Mask: Mask(uint32At(rest, 2))}
		e.SID, rest = CutSID(rest[entryHeaderSize:])
		if e.SID == "" || !yield(e) {
			return
		}
	}
}

// Rights returns what the list allows someone, by the rules of section 2.5.3.2.
func (a ACL) Rights(is func(SID) bool, owner bool) Mask {
	if a.Control()&Present == 0 {
		return All
	}
	var allowed, denied, implied Mask
	if owner {
		implied = ReadControl | WriteACL
	}
	for e := range a.Entries {
		if e.Flags&InheritOnly != 0 {
			continue
		}
		if e.SID == OwnerRights {
			implied = 0
		}
		applies := e.SID == OwnerRights && owner || is(e.SID)
		switch {
		case applies && e.Deny:
			denied |= e.Mask
		case applies:
			allowed |= e.Mask &^ denied
		}
	}
	return (allowed | implied) & All
}

// Inherit returns the list of a new inode in a directory that has a, which is
// empty if nothing passes on (section 2.5.3.4).
func (a ACL) Inherit(directory bool, owner, group SID) ACL {
	control := Present | a.Control()&AutoInherited
	var mark Flags
	if control&AutoInherited != 0 {
		mark = Inherited
	}
	var entries []Entry
	for e := range a.Entries {
		own := Entry{Deny: e.Deny, Flags: mark, Mask: e.Mask.Specific(), SID: e.SID}
		switch e.SID {
		case CreatorOwner:
			own.SID = cmp.Or(owner, e.SID)
		case CreatorGroup:
			own.SID = cmp.Or(group, e.SID)
		}
		onward := e.Flags & (ToFiles | ToDirectories)
		applies := directory && onward&ToDirectories != 0 || !directory && onward&ToFiles != 0
		if !directory || e.Flags&OneLevel != 0 {
			onward = 0
		}
		if applies && own.Mask == e.Mask && own.SID == e.SID { // One entry can both apply here and be passed on.
			own.Flags |= onward
			onward = 0
		}
		if applies {
			entries = append(entries, own)
		}
		if onward != 0 {
			entries = append(entries, Entry{e.Deny, mark | onward | InheritOnly, e.Mask, e.SID})
		}
	}
	if entries == nil {
		return ""
	}
	return New(control, entries...)
}
