// Package acl is access control lists: how they are stored, evaluated and inherited, and
// how a mode and POSIX ACLs relate to them. Its values never change, so it needs no locks.
//
// An ACL is a Windows list (MS-DTYP, section 2.4), which Rights evaluates.
// What a client gave, in either protocol's terms, is a Source. The list that is
// enforced and shown follows from that and the mode, as in RFC 8881, section 6.4:
//
//   - The mode shows a list: the owner's rights, the most that any named user or group
//     has, and everyone's.
//   - Another mode masks the list and leaves the Source alone, so going back restores every right.
//
// Ranks store what these functions return, so their results are part of the cluster's format.
package acl

import (
	"encoding/binary"
	"slices"
)

// MaxSize bounds a list that a client gives, which every reply about its inode carries. One derived from it can be a few times longer.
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

	inheritance = ToFiles | ToDirectories | OneLevel | InheritOnly
	// auditedOutcomes are the flags that say what an audit entry is for: success, failure or both.
	auditedOutcomes Flags = 0xc0
)

// Entry allows or denies rights.
type Entry struct {
	Deny  bool
	Flags Flags
	Mask  Mask
	SID   SID
}

// applies reports whether the entry holds for the inode that has it.
func (e Entry) applies() bool { return e.Flags&InheritOnly == 0 }

// passesOn reports whether the entry is inherited.
func (e Entry) passesOn() bool { return e.Flags&(ToFiles|ToDirectories) != 0 }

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

// WithControl returns the list with other bits.
func (a ACL) WithControl(control Control) ACL { return New(control) + a[min(len(a), 2):] }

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

// For returns the entries that name a SID, and hold for the list's own inode.
func (a ACL) For(sid SID) []Entry {
	return slices.DeleteFunc(slices.Collect(a.Entries), func(e Entry) bool { return e.SID != sid || !e.applies() })
}

// Transfer returns the list with one SID's rights to its inode given to another. What it passes on stays as it is.
func (a ACL) Transfer(from, to SID) ACL {
	var entries []Entry
	for e := range a.Entries {
		if e.SID != from || !e.applies() {
			entries = append(entries, e)
			continue
		}
		entries = append(entries, Entry{Deny: e.Deny, Flags: e.Flags &^ inheritance, Mask: e.Mask, SID: to})
		if e.passesOn() {
			e.Flags |= InheritOnly
			entries = append(entries, e)
		}
	}
	return New(a.Control(), entries...)
}
