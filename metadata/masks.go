package metadata

import (
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/acl"
)

// An inode's Mode, ACL and Source change together, by the methods here, under the rules of format 2.
// Those that take an owner want the owner's credentials, or nil if they are not known.

const rightsBits = Mode(acl.RightsBits)

// Source is an encoded acl.Source. An inode has one only while its ACL is not just what a client gave.
type Source string

// SourceOf encodes s.
func SourceOf(s acl.Source) Source { return Source(wire.Append(nil, &s)) }

// Decode fails only for bytes that SourceOf did not make.
func (s Source) Decode() (source acl.Source, err error) {
	err = wire.Decode([]byte(s), &source)
	return source, err
}

func (a *Attr) source() acl.Source {
	if a.Source == "" {
		return acl.Source{Entries: a.ACL, Shown: acl.Mode(a.Mode)}
	}
	source, _ := a.Source.Decode() // A rank stores only what it has encoded.
	return source
}

func (a *Attr) file(owner *Cred) *acl.File {
	f := &acl.File{
		Directory: a.Type == Directory,
		Mode:      acl.Mode(a.Mode),
		Owner:     acl.User(uint32(a.UID)),
		Group:     acl.Group(uint32(a.GID)),
	}
	if owner != nil {
		f.OwnerIs = owner.is
	}
	return f
}

// derive makes the ACL the one that a source comes to under the mode.
func (a *Attr) derive(source acl.Source, owner *Cred) {
	a.ACL = source.List(a.file(owner))
	a.Source = ""
	if !source.Plain(acl.Mode(a.Mode)) {
		a.Source = SourceOf(source)
	}
}

func (a *Attr) setRightsBits(bits Mode) { a.Mode = a.Mode&^rightsBits | bits&rightsBits }

// SetACL replaces the inode's permissions with a list, and makes the mode show it. An empty one leaves only the mode.
func (a *Attr) SetACL(list acl.ACL, owner *Cred) {
	a.ACL = list
	a.Source = ""
	if list != "" && a.Type != Symlink {
		a.setRightsBits(Mode(list.Mode(a.file(owner))))
	}
}

// SetSource replaces the inode's permissions with a source, which its mode masks.
func (a *Attr) SetSource(source acl.Source, owner *Cred) {
	if a.Type != Symlink {
		a.derive(source, owner)
	}
}

// Chmod sets the mode, which masks an ACL and keeps its entries.
func (a *Attr) Chmod(mode Mode, owner *Cred) {
	source := a.source()
	changes := (a.Mode^mode)&(rightsBits|Sticky) != 0
	a.Mode = mode
	if changes && a.ACL != "" {
		a.derive(source, owner)
	}
}

// Chown sets the owners as POSIX does: the new ones get the old ones' bits of the mode.
func (a *Attr) Chown(uid UID, gid GID, owner *Cred) {
	source := a.source()
	sameUser := uid == a.UID
	changes := !sameUser || gid != a.GID
	a.UID, a.GID = uid, gid
	if !changes || a.ACL == "" || a.Type == Symlink {
		return
	}
	if source.Windows() {
		before := source.Shown
		kept := acl.Sticky
		if sameUser {
			kept |= acl.OwnerBits
		}
		source.Shown = before&kept | source.Entries.Mode(a.file(owner))&^kept
		// The new owner's entry has left the group class. Its bits must not pass to the owning group.
		a.Mode &^= Mode(before &^ source.Shown & acl.GroupBits)
	}
	a.derive(source, owner)
}

// Inherit gives a new inode what its directory passes on, if anything. The mode that a POSIX client has asked for masks that.
func (a *Attr) Inherit(dir *Attr, asked *Mode, owner *Cred) {
	if dir.ACL == "" {
		return
	}
	from := dir.source()
	heir := a.file(owner)
	source, given, passes := from.Inherit(heir)
	most := Mode(given)
	if a.Type == Symlink { // It has no mode, and only the right to delete it matters.
		a.ACL = source.Entries
		return
	}
	if !passes {
		return
	}
	const ownerBits, ownerReads, ownerExecutes = 0o700, 0o400, 0o100
	lockedOut := source.LeavesOutOwner(heir)
	switch {
	case asked != nil && lockedOut:
		most = *asked & (most | ownerBits)
	case asked != nil && source.Windows() && most&ownerReads != 0:
		most = *asked & (most | ownerExecutes) // A script that is copied in must still run.
	case asked != nil:
		most &= *asked
	case !source.Windows():
		most &= a.usualBits()
	case lockedOut && most&^ownerBits != 0: // Windows clients expect a directory that only passes entries on to stay so.
		most |= a.usualBits() & ownerBits
	}
	a.setRightsBits(most)
	a.derive(source, owner)
}

// usualBits returns those that a program asks for when it leaves the choice to the umask.
func (a *Attr) usualBits() Mode {
	if a.Type == Directory {
		return 0o777
	}
	return 0o666
}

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
	if dir != nil && source.Windows() {
		if from := dir.source(); from.Bequeaths(a.file(nil), &source, to) {
			u.Mode &^= Mode((acl.GroupBits | acl.OtherBits) &^ source.Shown)
			return u
		}
	}
	u.Set |= FieldACL
	u.Source = SourceOf(changed)
	return u
}
