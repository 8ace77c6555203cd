package acl

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
)

// Source is an inode's permissions as clients gave them. It has two halves: who may use
// the inode, and what it passes on. Each is either Windows entries or a POSIX ACL.
type Source struct {
	// Entries has the halves that Posix lacks. Beside a POSIX Access it may also say who may delete the inode.
	Entries ACL
	// Shown is the mode that shows the Entries. Any other masks them.
	Shown Mode
	// Posix is sorted. The inode's mode overrides the three entries of its Access that a mode stands for.
	Posix PosixPair
}

// Fields implements wire.Message.
func (s *Source) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &s.Entries)
	wire.Uint(c, 2, &s.Shown)
	wire.List(c, 3, (*[]PosixEntry)(&s.Posix.Access))
	wire.List(c, 4, (*[]PosixEntry)(&s.Posix.Default))
}

// Windows reports whether Windows entries say who may use the inode.
func (s *Source) Windows() bool { return s.Entries != "" && len(s.Posix.Access) == 0 }

// Plain reports whether the Entries are all that there is to know under a mode. It is true of a Source with none.
func (s *Source) Plain(mode Mode) bool {
	return len(s.Posix.Access)+len(s.Posix.Default) == 0 && !s.masked(mode)
}

func (s *Source) masked(mode Mode) bool { return s.Windows() && (mode^s.Shown)&maskingBits != 0 }

// List returns the list that is enforced and shown.
func (s *Source) List(f *File) ACL {
	if s.Plain(f.Mode) {
		return s.Entries
	}
	control := s.Entries.Control() | Present
	var entries []Entry
	switch {
	case s.masked(f.Mode):
		entries = s.Entries.masked(f, s.Shown)
		// Windows would undo a chmod that shuts others out, the next time that it hands a directory's entries down.
		const othersReadOrWrite = 0o066
		if s.Shown&^f.Mode&othersReadOrWrite != 0 {
			control |= Protected
		}
	case s.Windows():
		entries = slices.Collect(s.Entries.explicit)
	default:
		control |= Protected // Windows would otherwise mix in the entries of its directory.
		entries = slices.AppendSeq(s.Posix.Access.withMode(f.Mode).entries(f), s.Entries.Entries)
	}
	entries = append(entries, s.Posix.Default.inheritable(ToFiles|ToDirectories)...)
	if control&Protected != 0 {
		for i := range entries {
			entries[i].Flags &^= Inherited
		}
	}
	return New(control, entries...)
}

// AsPosix returns the POSIX ACLs that show s.
func (s *Source) AsPosix(f *File) (p PosixPair) {
	switch {
	case s.Windows():
		p.Access = s.Entries.posix(f)
	case len(s.Posix.Access) > 0:
		p.Access = s.Posix.Access.withMode(f.Mode)
	default:
		p.Access = Minimal(f.Mode)
	}
	if f.Directory {
		p.Default = s.passedOn()
	}
	return p
}

func (s *Source) passedOn() Posix {
	if len(s.Posix.Default) > 0 {
		return s.Posix.Default
	}
	return s.Entries.posixDefault()
}

// FromPosix returns the Source of POSIX ACLs that have passed Check.
func FromPosix(p PosixPair) Source {
	if !p.Access.Extended() && len(p.Default) == 0 {
		return Source{}
	}
	return Source{Posix: PosixPair{Access: p.Access.sorted(), Default: p.Default.sorted()}}
}

// WithPosix returns s after a client has set POSIX ACLs, and the file's mode has become theirs.
// Tools copy the ACLs that they were shown, which say less than Windows entries do,
// so a half that would be shown the same stays as it is.
func (s *Source) WithPosix(f *File, to PosixPair) Source {
	shown := s.AsPosix(f)
	keepsAccess := s.Windows() && shown.Access.equal(to.Access)
	keepsDefault := len(s.Posix.Default) == 0 && shown.Default.equal(to.Default)
	switch {
	case keepsAccess && keepsDefault:
		return *s
	case keepsAccess:
		return Source{Entries: s.Entries.applying(), Shown: s.Shown, Posix: PosixPair{Default: to.Default.sorted()}}
	}
	got := Source{Posix: PosixPair{Access: to.Access.sorted(), Default: to.Default.sorted()}}
	entries := s.Entries.deleting(f)
	if keepsDefault {
		got.Posix.Default = nil
		entries = append(entries, s.Entries.passingOn()...)
	}
	if len(entries) == 0 {
		return FromPosix(to)
	}
	got.Entries = New(s.Entries.Control()|Present, entries...)
	return got
}

// deleting returns what a list says of who may delete its inode, if that is more than the owner. A POSIX ACL
// says nothing of that, and the right to change a folder's files does not include deleting them.
func (a ACL) deleting(f *File) (entries []Entry) {
	for e := range a.Entries {
		if e.applies() && e.Mask.Has(Delete) && e.SID != f.Owner && f.classOf(e.SID) != noClass {
			entries = append(entries, Entry{Deny: e.Deny, Mask: Delete, SID: e.SID})
		}
	}
	if allowedBy(entries) == 0 {
		return nil
	}
	return entries
}

// applying returns the half of a list that holds for its own inode.
func (a ACL) applying() ACL {
	var entries []Entry
	for e := range a.explicit {
		if e.applies() {
			e.Flags &^= inheritance
			entries = append(entries, e)
		}
	}
	return New(a.Control()|Present, entries...)
}

// passingOn returns the other half.
func (a ACL) passingOn() (entries []Entry) {
	for e := range a.Entries {
		if e.passesOn() {
			e.Flags |= InheritOnly
			entries = append(entries, e)
		}
	}
	return entries
}
