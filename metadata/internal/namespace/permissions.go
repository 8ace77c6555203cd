package namespace

import (
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// masksACLs reports whether the rules of format 2 hold for n's permissions.
// They do for an inode that has come from a rank which was upgraded a moment sooner.
func (r *reader) masksACLs(n *inode) bool { return n.Masking || r.ledger.Format() >= wire.Format2 }

// checkPermissions checks the parts of an update that only format 2 has.
func (b *Batch) checkPermissions(u *metadata.Update) metadata.Errno {
	if u.Source == "" && !u.Has(metadata.FieldForeign) {
		return 0
	}
	if b.ledger.Format() < wire.Format2 {
		return metadata.ErrAgain // Its head has heard of the upgrade first.
	}
	if _, err := u.Source.Decode(); err != nil {
		return metadata.ErrInvalid
	}
	return 0
}

// ownerOf returns the credentials of a user who owns the inode of an update, if the request has them.
func (b *Batch) ownerOf(uid metadata.UID, u *metadata.Update) *metadata.Cred {
	switch {
	case b.cred().UID == uid:
		return b.cred()
	case u.Owner.UID == uid && uid != 0:
		return &u.Owner
	}
	return nil
}

// assignPermissions sets the owners, the mode and the ACL.
func (b *Batch) assignPermissions(n *inode, u *metadata.Update) {
	n.reviseMode()
	uid, gid := n.UID, n.GID
	setIf(u.Has(metadata.FieldUID), &uid, u.UID)
	setIf(u.Has(metadata.FieldGID), &gid, u.GID)
	owner := b.ownerOf(uid, u)
	if u.Has(owners) {
		b.chown(n, uid, gid, owner)
	}
	if u.Has(metadata.FieldMode) && n.Type != metadata.Symlink {
		mode := b.allowedMode(n, u.Mode&metadata.ModeMask)
		if n.awaitsMode() && n.ACL != "" {
			mode &^= 0o777 &^ n.Mode // Like any create's mode, it adds nothing to what is inherited.
		}
		n.Chmod(mode, owner)
	}
	switch {
	case !u.Has(metadata.FieldACL):
	case u.Source != "":
		source, _ := u.Source.Decode() // checkPermissions has.
		n.SetSource(source, owner)
	// A client that writes back the list that it was shown means no change, and must not lose what the mode hides.
	case n.Version == 0 || !n.Shows(u.ACL):
		n.SetACL(u.ACL, owner)
		n.DropPlainACL()
	}
	if u.Has(owners | metadata.FieldForeign) {
		n.Foreign = n.Foreign.After(u)
	}
	n.Masking = n.ACL != ""
}

// chown keeps the mode, as POSIX does, except that a Windows client keeps the entries that it sees.
func (b *Batch) chown(n *inode, uid metadata.UID, gid metadata.GID, owner *metadata.Cred) {
	if n.Inode != 0 && b.viaOpenOf(n) && n.Source == "" {
		n.UID, n.GID = uid, gid
		n.SetACL(n.ACL, owner)
	} else {
		n.Chown(uid, gid, owner)
	}
	if n.Type != metadata.Directory {
		n.Mode = n.Mode.Unprivileged()
	}
}

// awaitsMode reports whether n is fresh from an exclusive create, whose mode comes in the next call.
func (n *inode) awaitsMode() bool { return n.Exclusive && n.Version == 1 }

// allowedMode returns a mode without the set-ID bits that the caller may not give n.
func (b *Batch) allowedMode(n *inode, mode metadata.Mode) metadata.Mode {
	cred := b.cred()
	if !cred.Root() && !cred.InGroup(n.GID) {
		mode &^= metadata.SetGID
	}
	if !cred.Owns(&n.Attr) {
		mode &^= metadata.SetUID | metadata.SetGID
	}
	return mode
}

// inherit gives a new inode what its directory passes on, unless it came with permissions of its own.
func (b *Batch) inherit(n, dir *inode, u *metadata.Update) {
	if !b.masksACLs(dir) {
		inheritFormat1(n, dir, u)
		return
	}
	owner := b.ownerOf(n.UID, u)
	switch {
	case u.Has(metadata.FieldACL):
	case n.Exclusive: // Its mode is yet to come.
		n.Inherit(&dir.Attr, new(metadata.Mode(0o777)), owner)
	case u.Has(metadata.FieldMode) && !u.Has(metadata.FieldFallbackMode):
		n.Inherit(&dir.Attr, new(n.Mode), owner)
	default:
		n.Inherit(&dir.Attr, nil, owner)
	}
	n.InheritAudit(&dir.Attr)
	n.Masking = n.ACL != ""
}
