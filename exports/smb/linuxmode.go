package smb

import (
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// SMB has no chmod, so Linux sends a mode as a list. Either of its forms would give strangers far
// more than the mode does if it were stored, so each is taken for the chmod that it stands for.
//
//   - With modefromsid the mode is in a SID, beside an entry that allows every user everything.
//   - With cifsacl there is an entry each for the owner, the group and everyone. Any one
//     of the bits also allows changing the list and the owner, and all may delete a directory's files.

// The rights that cifsacl gives a digit that has no bits, and one that has any.
const (
	linuxNoBits  = acl.ReadXattrs | acl.ReadAttributes | acl.ReadControl | acl.Synchronize
	linuxAnyBits = linuxNoBits | acl.WriteXattrs | acl.WriteAttributes | acl.Delete | acl.WriteACL | acl.WriteOwner
)

// addLinuxMode adds the mode that a list stands for to an update of a file, which is nil if it is new. It reports whether there is one.
func (r *request) addLinuxMode(u *vfs.Update, list acl.ACL, file *vfs.Attr) bool {
	mode, found := modeFromSID(list)
	if !found && file != nil {
		mode, found = modeFromRights(list, file)
	}
	if !found {
		return false
	}
	r.conn.linux.Store(true)
	if file == nil && mode == vfs.ModeMask { // It has only the owners to give.
		return true
	}
	u.Set = u.Set&^vfs.FieldFallbackMode | vfs.FieldMode
	u.Mode = mode
	if file != nil && hasModeSID(file.ACL) {
		u.Set |= vfs.FieldACL // The list that is there is an earlier chmod, which was stored as it came.
	}
	return true
}

func isModeSID(e acl.Entry) bool {
	_, is := e.SID.In(acl.NFSModes)
	return is
}

func hasModeSID(list acl.ACL) bool {
	return slices.ContainsFunc(slices.Collect(list.Entries), isModeSID)
}

// modeFromSID reads the form of modefromsid. A tool that edits a list hands the mode's entry back too, but with none for every user after it.
func modeFromSID(list acl.ACL) (mode vfs.Mode, found bool) {
	entries := slices.Collect(list.Entries)
	at := slices.IndexFunc(entries, isModeSID)
	if at < 0 || !slices.Contains(entries[at:], acl.Entry{Mask: acl.All, SID: acl.Authenticated}) {
		return 0, false
	}
	number, _ := entries[at].SID.In(acl.NFSModes)
	return vfs.Mode(number) & vfs.ModeMask, true
}

// modeFromRights reads the form of cifsacl, which leaves the entries for all other SIDs as they were.
func modeFromRights(list acl.ACL, file *vfs.Attr) (mode vfs.Mode, found bool) {
	shown := file.Descriptor()
	classes := []acl.SID{shown.Owner, shown.Group, acl.Everyone}
	replaced := func(e acl.Entry) bool {
		return slices.Contains(classes, e.SID) || e.SID == acl.Authenticated || isModeSID(e)
	}
	others := func(list acl.ACL) []acl.Entry { return slices.DeleteFunc(slices.Collect(list.Entries), replaced) }
	var allowed, denied []acl.Entry
	for e := range list.Entries {
		switch {
		case replaced(e) && e.Deny:
			denied = append(denied, e)
		case replaced(e):
			allowed = append(allowed, e)
		}
	}
	if len(allowed) != len(classes) || !slices.Equal(others(list), others(shown.ACL)) {
		return 0, false
	}
	for i, e := range allowed {
		digit := e.Mask.Digit(false)
		// It denies a class only what that is not allowed.
		contradicts := func(denial acl.Entry) bool { return denial.SID == e.SID && denial.Mask.Digit(false)&digit != 0 }
		if e.SID != classes[i] || e.Flags != 0 || !isLinuxDigit(e.Mask, digit) || slices.ContainsFunc(denied, contradicts) {
			return 0, false
		}
		mode = mode<<3 | vfs.Mode(digit)
	}
	if file.Type == vfs.Directory { // It cannot send setgid, which chmod leaves on a directory anyway.
		mode |= file.Mode&vfs.SetGID | packet.If(!allowed[len(allowed)-1].Mask.Has(acl.DeleteChild), vfs.Sticky)
	}
	return mode, true
}

func isLinuxDigit(rights acl.Mask, digit acl.Digit) bool {
	if digit == 0 {
		return rights == acl.DeleteChild || rights == linuxNoBits
	}
	return rights|acl.DeleteChild == linuxAnyBits|digit.Rights(0, true)|acl.DeleteChild
}

// hint marks an entry that neither applies nor passes on. Linux does not look at the flags, and counts it.
const hint = acl.InheritOnly

// withModeHints adds the entries that Linux needs to read a file's mode out of its list. It looks only at those for the owner,
// the owning group and everyone, and takes a directory whose files only the owner may delete for a sticky one.
func withModeHints(d acl.Descriptor, file *vfs.Attr) acl.ACL {
	if d.ACL.Control()&acl.Present == 0 || file.Source == "" && hasModeSID(d.ACL) {
		return d.ACL
	}
	entries := slices.DeleteFunc(slices.Collect(d.ACL.Entries), isModeSID)
	if file.ACL != "" {
		const owner, group = 6, 3 // the places of their digits
		rightsAt := func(shift int) acl.Mask { return acl.Digit(file.Mode>>shift&7).Rights(acl.Sticky, false) }
		entries = append(entries,
			acl.Entry{Flags: hint, Mask: rightsAt(owner), SID: d.Owner},
			acl.Entry{Flags: hint, Mask: rightsAt(group), SID: d.Group})
	}
	if file.Mode&vfs.Sticky == 0 && (file.Type == vfs.Directory || file.ACL != "") {
		entries = append(entries, acl.Entry{Flags: hint, Mask: acl.DeleteChild, SID: acl.Everyone})
	}
	if file.ACL != "" || file.Mode&^0o777 != 0 {
		entries = append(entries, acl.Entry{Deny: true, SID: acl.NFSMode(acl.Mode(file.Mode))})
	}
	return acl.New(d.ACL.Control(), entries...)
}

func withoutModeHints(list acl.ACL) acl.ACL {
	isHint := func(e acl.Entry) bool { return e.Flags&^acl.Inherited == hint || isModeSID(e) }
	return acl.New(list.Control(), slices.DeleteFunc(slices.Collect(list.Entries), isHint)...)
}
