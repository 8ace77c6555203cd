package acl

import "slices"

// entries returns Windows entries that give what a sorted POSIX ACL does. POSIX gives each user the rights
// of the first class that fits, where Windows adds them up, so whatever later entries would add is denied.
func (p Posix) entries(f *File) []Entry {
	var entries, groupDenials []Entry
	for _, e := range p {
		allow := Entry{Mask: p.windowsRights(e, f.Mode), SID: e.sid(f)}
		if !f.Directory {
			allow.Mask &^= DeleteChild // Linux would take it for the sticky bit.
		}
		deny := Entry{Deny: true, Mask: All &^ allow.Mask, SID: allow.SID}
		switch {
		case e.Tag == TagMask, e.Tag == TagUser && allow.SID == f.Owner:
		case e.Tag == TagOwner, e.Tag == TagUser:
			entries = append(entries, deny, allow)
		case e.Tag == TagOther:
			entries = append(entries, groupDenials...)
			entries = append(entries, allow)
		default: // A user in several groups has the rights of all of them.
			entries = append(entries, allow)
			groupDenials = append(groupDenials, deny)
		}
	}
	return withoutIdleDenials(entries)
}

func (e PosixEntry) sid(f *File) SID {
	switch e.Tag {
	case TagOwner:
		return f.Owner
	case TagUser:
		return User(e.ID)
	case TagOwningGroup:
		return f.Group
	case TagGroup:
		return Group(e.ID)
	default:
		return Everyone
	}
}

func (p Posix) windowsRights(e PosixEntry, mode Mode) Mask {
	if e.Tag == TagOwner || e.Tag == TagOther || !p.Extended() {
		return e.Rights.Rights(mode, e.Tag == TagOwner)
	}
	rights := (e.Rights & p.rights(TagMask)).Rights(mode, false)
	if e.Rights&W != 0 {
		rights |= Delete // Colleagues need it in a folder whose Windows list gives them the usual right to change.
	}
	return rights
}

// withoutIdleDenials narrows each denial to what a later entry allows.
func withoutIdleDenials(entries []Entry) []Entry {
	var later Mask
	for i, e := range slices.Backward(entries) {
		if e.Deny {
			entries[i].Mask &= later
		} else {
			later |= e.Mask
		}
	}
	return withRights(entries...)
}

// inheritable returns the entries by which a directory passes p on.
func (p Posix) inheritable(to Flags) []Entry {
	entries := p.entries(&File{Directory: to&ToDirectories != 0, Owner: CreatorOwner, Group: CreatorGroup})
	entries = slices.DeleteFunc(entries, func(e Entry) bool { return !e.Deny && e.Mask == commonRights })
	for i := range entries {
		entries[i].Flags = to | InheritOnly
	}
	return entries
}
