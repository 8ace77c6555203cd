package namespace

import (
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
)

// masksACLs reports whether the rules of format 2 hold for n's permissions.
// They do for an inode that has come from a rank which was upgraded a moment sooner.
func (r *reader) masksACLs(n *inode) bool { return n.ModeShowsACL || r.ledger.Format() >= wire.Format2 }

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
		b.chmod(n, u.Mode&metadata.ModeMask, owner)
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
	n.ModeShowsACL = n.ACL != ""
}

// chmod only masks what n has inherited if it completes a create, or if the owner may do no more than that.
func (b *Batch) chmod(n *inode, mode metadata.Mode, owner *metadata.Cred) {
	mode = b.allowedMode(n, mode)
	if n.awaitsMode() || n.mayRemask(b.cred()) && !n.Rights(b.cred()).Has(acl.WriteACL) {
		mode = n.Masking(mode, owner)
	}
	if b.cred().UID != n.UID {
		n.Origins &^= metadata.CreatorsMode
	}
	n.Chmod(mode, owner)
}

// mayRemask reports whether a user may choose another mask for what n has inherited, even without the right to
// change its ACL. Tools make a file private while they fill it, and could not otherwise open it up again.
func (n *inode) mayRemask(cred *metadata.Cred) bool {
	return n.Origins&metadata.CreatorsMode != 0 && cred.UID == n.UID
}

// chown keeps the mode, as POSIX does, except that a Windows client keeps the entries that it sees.
func (b *Batch) chown(n *inode, uid metadata.UID, gid metadata.GID, owner *metadata.Cred) {
	if n.Inode != 0 && b.viaOpenOf(n) && n.Source == "" {
		n.UID, n.GID = uid, gid
		n.SetACL(n.ACL, owner)
		n.Origins = 0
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
	if !u.Has(metadata.FieldACL) {
		masked := n.Exclusive || u.Has(metadata.FieldMode) && !u.Has(metadata.FieldFallbackMode)
		n.Inherit(&dir.Attr, masked, b.ownerOf(n.UID, u))
	}
	n.InheritAudit(&dir.Attr)
	n.ModeShowsACL = n.ACL != ""
}
