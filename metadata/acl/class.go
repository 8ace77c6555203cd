package acl

import "slices"

// File is what the rules need to know of the inode that has a list.
type File struct {
	Directory    bool
	Mode         Mode
	Owner, Group SID
	// OwnerIs reports whether an entry for a SID applies to the owner. It is nil if the owner's groups are not known.
	OwnerIs func(SID) bool
}

// class is the digit of a mode that bounds an entry.
type class uint8

const (
	// noClass is for the SIDs that no client ever acts as.
	noClass class = iota
	ownerClass
	groupClass
	otherClass
)

func (f *File) classOf(sid SID) class {
	switch sid {
	case f.Owner, OwnerRights:
		return ownerClass
	case f.Group:
		return groupClass
	case Everyone, Network, Authenticated, Users:
		return otherClass
	case System, CreatorOwner, CreatorGroup:
		return noClass
	}
	if _, isMode := sid.In(NFSModes); isMode {
		return noClass
	}
	return groupClass
}

// concernsOwner reports whether an entry holds for the owner. An owner whose groups are not
// known is taken to be in each one that is allowed something, so that no mode locks the owner out.
func (f *File) concernsOwner(e Entry) bool {
	switch {
	case !e.applies():
		return false
	case f.classOf(e.SID) == ownerClass:
		return true
	case f.OwnerIs != nil:
		return f.OwnerIs(e.SID)
	}
	_, isGroup := e.SID.In(UnixGroups)
	return f.classOf(e.SID) == otherClass || isGroup && !e.Deny
}

// verdict is the rights that the entries so far have decided. The first entry to name a right decides it.
type verdict struct{ allowed, denied Mask }

func (v *verdict) decided() Mask { return v.allowed | v.denied }

func (v *verdict) add(deny bool, rights Mask) {
	if deny {
		v.denied |= rights &^ v.allowed
	} else {
		v.allowed |= rights &^ v.denied
	}
}

// explicit yields the entries of a list, or the one that a missing list amounts to.
func (a ACL) explicit(yield func(Entry) bool) {
	if a.Control()&Present == 0 {
		yield(Entry{Mask: All, SID: Everyone})
		return
	}
	a.Entries(yield)
}

// rightsOfOwner returns what the entries give a file's owner.
func (a ACL) rightsOfOwner(f *File) Mask {
	var v verdict
	for e := range a.explicit {
		if f.concernsOwner(e) {
			v.add(e.Deny, e.Mask)
		}
	}
	return v.allowed & All
}

// ignoresOwner reports whether no entry holds for a file's owner.
func (a ACL) ignoresOwner(f *File) bool {
	return !slices.ContainsFunc(slices.Collect(a.explicit), f.concernsOwner)
}

// tally is what a list gives the members of the group class, and everyone.
type tally struct {
	// members are the owning group, and then the other users and groups that the list names.
	members  []SID
	own      map[SID]*verdict
	everyone verdict
}

func (a ACL) tally(f *File, anonymous bool) *tally {
	t := &tally{members: []SID{f.Group}, own: map[SID]*verdict{f.Group: {}}}
	for e := range a.explicit {
		switch class := f.classOf(e.SID); {
		case !e.applies(), anonymous && (e.SID == Authenticated || e.SID == Users):
		case class == otherClass:
			t.everyone.add(e.Deny, e.Mask)
		case class == groupClass:
			if t.own[e.SID] == nil {
				t.own[e.SID] = new(verdict)
				t.members = append(t.members, e.SID)
			}
			t.own[e.SID].add(e.Deny, e.Mask&^t.everyone.decided())
		}
	}
	return t
}

// rights returns those of someone who is, or is in, one SID and no other of the list.
func (t *tally) rights(sid SID) Mask {
	own := t.own[sid]
	if own == nil {
		return t.everyone.allowed
	}
	return own.allowed | t.everyone.allowed&^own.denied
}

// most returns all that any member has. Being in several adds nothing to that.
func (t *tally) most() (rights Mask) {
	for _, sid := range t.members {
		rights |= t.rights(sid)
	}
	return rights
}

// namesOthers reports whether the group class is more than the owning group.
func (t *tally) namesOthers() bool { return len(t.members) > 1 }
