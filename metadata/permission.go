package metadata

import (
	"math"
	"slices"

	"github.com/nasd-project/nasd/metadata/acl"
)

// Access is a set of rights, laid out like one digit of a Mode.
type Access uint8

// The rights. MayExecute is also the right to search a directory.
const (
	MayExecute Access = 1 << iota
	MayWrite
	MayRead
)

// Permits reports whether c has all the wanted rights. An inode's ACL decides if it has one, and otherwise its mode.
func (a *Attr) Permits(c *Cred, want Access) bool {
	if c.Root() {
		return want&MayExecute == 0 || a.Type == Directory || a.Mode&0o111 != 0
	}
	if a.ACL != "" {
		granted := a.digitOf(a.Rights(c))
		// Windows lets everyone traverse, so its ACLs often leave that out. An owner could grant it anyway.
		if a.Type == Directory && c.UID == a.UID && !c.Anonymous {
			granted |= MayExecute
		}
		return granted&want == want
	}
	return a.digitFor(c)&want == want
}

func (a *Attr) digitFor(c *Cred) Access {
	switch {
	case c.UID == a.UID:
		return Access(a.Mode >> 6 & 7)
	case c.InGroup(a.GID):
		return Access(a.Mode >> 3 & 7)
	}
	return Access(a.Mode & 7)
}

// Rights is Permits in the finer terms of Windows. Deleting is up to MayDelete.
func (a *Attr) Rights(c *Cred) acl.Mask {
	switch {
	case c.Root():
		return acl.All
	case a.ACL != "":
		return a.ACL.Rights(c.is, c.UID == a.UID) | acl.ReadAttributes
	}
	return a.maskOf(a.digitFor(c), c.UID == a.UID)
}

// MayDelete reports whether c may take n's name out of dir. Only a directory
// with an ACL leaves that to n's own, which n's owner can change.
func (dir *Attr) MayDelete(c *Cred, n *Attr) bool {
	if dir.ACL != "" {
		return dir.Rights(c).Has(acl.DeleteChild) || n.Rights(c).Has(acl.Delete)
	}
	return dir.Permits(c, MayWrite) && (dir.Mode&Sticky == 0 || c.Owns(dir) || c.Owns(n))
}

// PermitsIO is Permits for the data of a file that the client may hold open.
// A stateless head never saw the open, so an owner who could grant itself the right
// passes, and a program that may be run may be read (RFC 1813, section 4.4).
func (a *Attr) PermitsIO(c *Cred, want Access) bool {
	return c.Owns(a) && a.Rights(c).Has(acl.WriteACL) || a.Permits(c, want) || want == MayRead && a.Permits(c, MayExecute)
}

// Unprivileged returns m without the bits that make a program run as its owner
// or group. SetGID without group execute confers nothing, and stays.
func (m Mode) Unprivileged() Mode {
	if m&0o010 != 0 {
		m &^= SetGID
	}
	return m &^ SetUID
}

func (a *Attr) maskOf(digit Access, owner bool) acl.Mask {
	rights := acl.ReadAttributes | acl.ReadControl | acl.Synchronize
	if digit&MayRead != 0 {
		rights |= acl.AllRead
	}
	// Windows runs a program by reading it.
	if digit&MayExecute != 0 || digit&MayRead != 0 && a.Type != Directory {
		rights |= acl.Execute
	}
	if digit&MayWrite != 0 {
		rights |= acl.AllWrite
		if a.Mode&Sticky == 0 || owner {
			rights |= acl.DeleteChild
		}
	}
	if owner {
		rights |= acl.WriteACL | acl.WriteOwner | acl.WriteAttributes | acl.Delete
	}
	return rights
}

func (a *Attr) digitOf(rights acl.Mask) (digit Access) {
	if rights.Has(acl.ReadData) {
		digit |= MayRead
	}
	if rights.Has(acl.WriteData) || a.Type == Directory && rights&(acl.AppendData|acl.DeleteChild) != 0 {
		digit |= MayWrite
	}
	if rights.Has(acl.Execute) {
		digit |= MayExecute
	}
	return digit
}

// ShowACL makes the mode a summary of the ACL, if there is one.
func (a *Attr) ShowACL() {
	if a.ACL == "" || a.Type == Symlink {
		return
	}
	const stranger = math.MaxUint32
	var bits Mode
	for _, c := range []Cred{{UID: a.UID, GID: a.GID}, {UID: stranger, GID: a.GID}, {UID: stranger, GID: stranger}} {
		bits = bits<<3 | Mode(a.digitOf(a.ACL.Rights(c.is, c.UID == a.UID)))
	}
	a.Mode = a.Mode&^0o777 | bits
}

// Descriptor returns an inode's owners, and its ACL or one that says what its mode does.
func (a *Attr) Descriptor() acl.Descriptor {
	d := acl.Descriptor{Owner: acl.User(uint32(a.UID)), Group: acl.Group(uint32(a.GID)), ACL: a.ACL}
	if d.ACL != "" {
		return d
	}
	owner := a.maskOf(Access(a.Mode>>6&7), true)
	group := a.maskOf(Access(a.Mode>>3&7), false)
	other := a.maskOf(Access(a.Mode&7), false)
	// A mode gives each user one class's rights, where an ACL adds them up, so the excess is denied.
	entries := []acl.Entry{
		{Deny: true, Mask: (group | other) &^ owner, SID: d.Owner},
		{Mask: owner, SID: d.Owner},
		{Deny: true, Mask: other &^ group, SID: d.Group},
		{Mask: group, SID: d.Group},
		{Mask: other, SID: acl.Everyone},
	}
	entries = slices.DeleteFunc(entries, func(e acl.Entry) bool { return e.Mask == 0 })
	d.ACL = acl.New(acl.Present, entries...)
	return d
}
