package acl

import "slices"

// masker works out the list that holds when a file's mode is not the one that shows its entries.
//
//   - The owner has exactly what the owner's digit gives.
//   - Named users and groups have what their entries give, up to the group's digit. They gain from it only
//     where the owning group is the only one, as under a POSIX ACL.
//   - Everyone else has what the entries give, up to the others' digit, and also the bits that were added to it.
//
// What a directory passes on is not masked.
type masker struct {
	list  ACL
	file  *File
	added Mode // the bits that the mode has and the entries do not show
	given *tally
}

func (a ACL) masked(f *File, shown Mode) []Entry {
	m := masker{list: a, file: f, added: f.Mode &^ shown, given: a.tally(f, false)}
	rest := slices.Concat(m.groupEntries(), m.limitedEntries(), m.closingEntries())
	return append(m.ownerEntries(rest), rest...)
}

// limit returns the most that a digit leaves someone other than the owner.
// It leaves Delete, because under POSIX a file's mode has no say in its removal.
func (m *masker) limit(d Digit) Mask {
	rights := d.Rights(m.added, false) | Delete
	if d&W != 0 {
		rights |= controlRights
	}
	return rights
}

func (m *masker) groupLimit() Mask { return m.limit(m.file.Mode.group()) }
func (m *masker) otherLimit() Mask { return m.limit(m.file.Mode.other()) }

// gain returns the rights that added bits give.
func (m *masker) gain(d Digit) Mask {
	if d == 0 {
		return 0
	}
	return d.Rights(m.file.Mode, false)
}

// ownerEntries settles the owner's rights before the rest of the entries can.
func (m *masker) ownerEntries(rest []Entry) []Entry {
	f := m.file
	allowed := f.Mode.owner().Rights(f.Mode, true)
	if !m.list.ignoresOwner(f) {
		allowed = allowed&^controlRights | m.list.rightsOfOwner(f)&controlRights
	}
	withheld := digitRights
	for e := range m.list.explicit {
		if e.applies() && e.Deny && e.SID == f.Owner {
			withheld |= e.Mask
		}
	}
	denial := Entry{Deny: true, Mask: withheld & allowedBy(rest) &^ allowed, SID: f.Owner}
	return withRights(denial, Entry{Mask: allowed, SID: f.Owner})
}

// groupEntries keeps the group class from what only the others may do, and gives the owning group what it gains.
func (m *masker) groupEntries() (entries []Entry) {
	forOthers := m.gain(m.added.other())
	for e := range m.list.explicit {
		if e.applies() && !e.Deny && m.file.classOf(e.SID) == otherClass {
			forOthers |= e.Mask & m.otherLimit()
		}
	}
	for _, sid := range m.given.members {
		entries = append(entries, Entry{Deny: true, Mask: forOthers &^ m.groupLimit(), SID: sid})
	}
	if !m.given.namesOthers() {
		entries = append(entries, Entry{Mask: m.gain(m.added.group()), SID: m.file.Group})
	}
	return withRights(entries...)
}

// limitedEntries returns the list's own entries. One that is limited and also passes on becomes two.
func (m *masker) limitedEntries() (entries []Entry) {
	for e := range m.list.explicit {
		rights := m.limited(e)
		if rights == e.Mask {
			entries = append(entries, e)
			continue
		}
		entries = append(entries, withRights(Entry{e.Deny, e.Flags &^ inheritance, rights, e.SID})...)
		if e.passesOn() {
			e.Flags |= InheritOnly
			entries = append(entries, e)
		}
	}
	return entries
}

func (m *masker) limited(e Entry) Mask {
	switch class := m.file.classOf(e.SID); {
	case !e.applies():
	case e.SID == m.file.Owner:
		return 0
	case class == otherClass && e.Deny:
		return e.Mask &^ m.gain(m.added.other())
	case class == otherClass:
		return e.Mask & m.otherLimit()
	case class == groupClass && !e.Deny:
		return e.Mask & m.groupLimit()
	}
	return e.Mask
}

// closingEntries gives the group class what it had as part of everyone and the others have lost, and the others what they gain.
func (m *masker) closingEntries() (entries []Entry) {
	var flags Flags
	if m.list.Control()&AutoInherited != 0 {
		flags = Inherited // Windows wants any other entry before the inherited ones.
	}
	for _, sid := range m.given.members {
		lost := m.given.rights(sid) & m.groupLimit() &^ m.otherLimit() &^ m.given.own[sid].allowed
		entries = append(entries, Entry{Flags: flags, Mask: lost, SID: sid})
	}
	entries = append(entries, Entry{Flags: flags, Mask: m.gain(m.added.other()), SID: Everyone})
	return withRights(entries...)
}

// withRights drops the entries that say nothing.
func withRights(entries ...Entry) []Entry {
	return slices.DeleteFunc(entries, func(e Entry) bool { return e.Mask == 0 })
}

// allowedBy returns all that the entries allow anyone.
func allowedBy(entries []Entry) (rights Mask) {
	for _, e := range entries {
		if e.applies() && !e.Deny {
			rights |= e.Mask
		}
	}
	return rights
}
