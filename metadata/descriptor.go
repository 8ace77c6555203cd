package metadata

import (
	"cmp"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/acl"
)

// Foreign is the parts of a security descriptor that are kept for Windows, and decide nothing here:
// owners that are not a uid or a gid, and audit entries. It is an encoded acl.Descriptor.
type Foreign string

// ForeignOf encodes d.
func ForeignOf(d acl.Descriptor) Foreign {
	if d == (acl.Descriptor{}) {
		return ""
	}
	return Foreign(wire.Append(nil, (*foreignParts)(&d)))
}

// Parts decodes f. Bytes that ForeignOf did not make have none.
func (f Foreign) Parts() (d acl.Descriptor) {
	if f == "" || wire.Decode([]byte(f), (*foreignParts)(&d)) != nil {
		return acl.Descriptor{}
	}
	return d
}

type foreignParts acl.Descriptor

func (p *foreignParts) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &p.Owner)
	wire.Bytes(c, 2, &p.Group)
	wire.Bytes(c, 3, &p.Audit)
}

// After returns f after an update. A uid or a gid replaces the SID that was shown for it.
func (f Foreign) After(u *Update) Foreign {
	d := f.Parts()
	if u.Has(FieldUID) {
		d.Owner = ""
	}
	if u.Has(FieldGID) {
		d.Group = ""
	}
	if u.Has(FieldForeign) {
		given := u.Foreign.Parts()
		d.Owner = cmp.Or(given.Owner, d.Owner)
		d.Group = cmp.Or(given.Group, d.Group)
		d.Audit = cmp.Or(given.Audit, d.Audit)
	}
	if d.Audit == acl.New(0) {
		d.Audit = ""
	}
	return ForeignOf(d)
}

// InheritAudit gives a new inode the audit entries that its directory passes on, unless it came with its own.
func (a *Attr) InheritAudit(dir *Attr) {
	if dir.Foreign == "" {
		return
	}
	d := a.Foreign.Parts()
	heir := a.file(nil)
	d.Audit = cmp.Or(d.Audit, dir.Foreign.Parts().Audit.InheritAudit(heir.Directory, heir.Owner, heir.Group))
	a.Foreign = ForeignOf(d)
}

// Descriptor returns an inode's owners and audit entries, and its ACL or one that says what its mode does.
func (a *Attr) Descriptor() acl.Descriptor {
	f := a.file(nil)
	d := a.Foreign.Parts()
	d.Owner = cmp.Or(d.Owner, f.Owner)
	d.Group = cmp.Or(d.Group, f.Group)
	d.ACL = a.ACL
	if d.ACL == "" {
		d.ACL = acl.OfMode(f, acl.Mode(a.FallbackMode(a.Type)))
	}
	return d
}

// FallbackMode returns the mode of an inode that Windows makes in a directory which passes
// nothing on. A setgid directory lets its group write to it if they may write to the directory.
func (dir *Attr) FallbackMode(kind Type) Mode {
	mode := Mode(0o644)
	if kind == Directory {
		mode |= 0o111
	}
	if dir.Mode&SetGID != 0 {
		mode |= dir.Mode & 0o020
	}
	return mode
}

// Shows reports whether a list is the one that the inode's descriptor has. Not every client hands back the
// protection of a list that follows from a mode.
func (a *Attr) Shows(list acl.ACL) bool {
	shown := a.Descriptor().ACL
	derived := a.ACL == "" || a.Source != ""
	return list == shown || derived && list != "" && list.WithControl(list.Control()|acl.Protected) == shown
}

// DropPlainACL leaves only the mode if the ACL is the very list that the mode shows, as when
// a client copies one file's list to another, or puts back the one that it found.
func (a *Attr) DropPlainACL() {
	plain := *a
	plain.SetACL("", nil)
	if a.Source == "" && plain.Shows(a.ACL) {
		a.SetACL("", nil)
	}
}
