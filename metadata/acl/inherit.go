package acl

import (
	"cmp"
	"slices"
)

// Inherit returns the list of a new inode in a directory that has a, which is
// empty if nothing passes on (section 2.5.3.4).
func (a ACL) Inherit(directory bool, owner, group SID) ACL {
	return a.inherit(directory, owner, group, 0)
}

// InheritAudit is Inherit for a list of audit entries.
func (a ACL) InheritAudit(directory bool, owner, group SID) ACL {
	return a.inherit(directory, owner, group, auditedOutcomes)
}

func (a ACL) inherit(directory bool, owner, group SID, kept Flags) ACL {
	control := Present | a.Control()&AutoInherited
	var mark Flags
	if control&AutoInherited != 0 {
		mark = Inherited
	}
	var entries []Entry
	for e := range a.Entries {
		own := Entry{Deny: e.Deny, Flags: mark | e.Flags&kept, Mask: e.Mask.Specific(), SID: e.SID}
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
			entries = append(entries, Entry{e.Deny, mark | e.Flags&kept | onward | InheritOnly, e.Mask, e.SID})
		}
	}
	if entries == nil {
		return ""
	}
	return New(control, entries...)
}

// Inherit returns what a new inode gets from a directory that has s, and whether that is anything.
func (s *Source) Inherit(heir *File) (got Source, passes bool) {
	if p := s.Posix.Default; len(p) > 0 {
		got.Posix.Access = p
		if heir.Directory {
			got.Posix.Default = p
		}
		return got, true
	}
	got.Entries = s.Entries.Inherit(heir.Directory, heir.Owner, heir.Group)
	got.Shown = got.Entries.Mode(heir)
	return got, got.Entries != ""
}

// Widest returns the most that the mode of a POSIX create may give a file that has inherited s.
func (s *Source) Widest(heir *File) Mode {
	switch {
	case !s.Windows():
		return s.Posix.Access.Mode()
	case s.Entries.ignoresOwner(heir): // Windows would lock its creator out.
		return s.Shown | OwnerBits
	case s.Shown.owner()&R != 0: // A script that is copied in must still run.
		return s.Shown | modeOf(X, 0, 0)
	}
	return s.Shown
}

// Usual returns the mode of a file that has inherited s, and whose creator asks for none.
func (s *Source) Usual(heir *File) Mode {
	usual := Mode(0o666)
	if heir.Directory {
		usual = RightsBits
	}
	switch {
	case !s.Windows():
		return s.Posix.Access.Mode() & usual
	// A creator who is left out gets the usual rights, but clients expect a directory that only passes entries on to stay so.
	case s.Entries.ignoresOwner(heir) && s.Shown&^OwnerBits != 0:
		return s.Shown | usual&OwnerBits
	}
	return s.Shown
}

// PassesOnByName reports whether s passes on an entry for a SID, whoever makes the file.
func (s *Source) PassesOnByName(sid SID) bool {
	return slices.ContainsFunc(s.Entries.passingOn(), func(e Entry) bool { return e.SID == sid })
}

// IsEchoOfCreate reports whether a Linux client would work out the POSIX ACLs given for a file that
// has only inherited from a directory with s. That client sets them after every create.
func (s *Source) IsEchoOfCreate(heir *File, has *Source, given PosixPair) bool {
	p := s.passedOn()
	got, passes := s.Inherit(heir)
	return passes && got.Entries == has.Entries &&
		p.withMode(given.Access.Mode()).equal(given.Access) &&
		(!heir.Directory || p.equal(given.Default))
}
