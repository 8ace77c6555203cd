package acl

import "cmp"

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

// Inherit returns what a new inode gets from a directory that has s, and the most that its
// mode may then be. It reports false if the directory passes nothing on to it.
func (s *Source) Inherit(heir *File) (got Source, most Mode, passes bool) {
	if p := s.Posix.Default; len(p) > 0 {
		pair := PosixPair{Access: p}
		if heir.Directory {
			pair.Default = p
		}
		return FromPosix(pair), p.Mode(), true
	}
	got.Entries = s.Entries.Inherit(heir.Directory, heir.Owner, heir.Group)
	if got.Entries == "" {
		return got, 0, false
	}
	got.Shown = got.Entries.Mode(heir)
	return got, got.Shown & RightsBits, true
}

// LeavesOutOwner reports whether Windows entries decide, and none of them holds for a file's owner.
func (s *Source) LeavesOutOwner(f *File) bool { return s.Windows() && s.Entries.ignoresOwner(f) }

// Bequeaths reports whether a Linux client would work out the POSIX ACLs given for a file that
// has only inherited from a directory with s. That client sets them after every create.
func (s *Source) Bequeaths(heir *File, has *Source, given PosixPair) bool {
	p := s.passedOn()
	got, _, passes := s.Inherit(heir)
	return passes && got.Entries == has.Entries &&
		p.withMode(given.Access.Mode()).equal(given.Access) &&
		(!heir.Directory || p.equal(given.Default))
}
