package metadata

import "github.com/nasd-project/nasd/metadata/acl"

// PosixACLs returns the POSIX ACLs that show the inode's permissions.
func (a *Attr) PosixACLs() acl.PosixPair {
	source := a.source()
	return source.AsPosix(a.file(nil))
}

// SetPosixACLs has u replace the permissions of an inode of a kind with ACLs that have passed
// their Check. special has the set-ID and sticky bits. It needs format 2 if a mode cannot say as much.
func (u *Update) SetPosixACLs(kind Type, special Mode, to acl.PosixPair) {
	if kind != Directory {
		to.Default = nil
	}
	u.Set |= FieldMode | FieldACL
	u.Mode = special&^rightsBits | Mode(to.Access.Mode())
	u.ACL = ""
	u.Source = SourceOf(acl.FromPosix(to))
}

// PosixUpdate returns the update that gives the inode POSIX ACLs. It is only a chmod
// if they say nothing else of the entries that it has. dir is its directory, or nil.
func (a *Attr) PosixUpdate(dir *Attr, to acl.PosixPair) Update {
	source := a.source()
	after := *a
	after.setRightsBits(Mode(to.Access.Mode()))
	u := Update{Set: FieldMode, Mode: after.Mode}
	changed := source.WithPosix(after.file(nil), to)
	if SourceOf(changed) == SourceOf(source) || a.ACL == "" && changed.Plain(0) {
		return u
	}
	const created = 2 // the version after an exclusive create and its mode
	if dir != nil && source.Windows() && a.Version <= created {
		if from := dir.source(); from.IsEchoOfCreate(a.file(nil), &source, to) {
			u.Mode &^= Mode((acl.GroupBits | acl.OtherBits) &^ source.Shown)
			return u
		}
	}
	u.Set |= FieldACL
	u.Source = SourceOf(changed)
	return u
}
