package namespace

import (
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
)

// assignPermissionsFormat1 sets the owners, the mode and the ACL. Under format 1 an inode has either a mode or an ACL.
func (b *Batch) assignPermissionsFormat1(n *inode, u *metadata.Update) {
	setIf(u.Has(metadata.FieldUID), &n.UID, u.UID)
	setIf(u.Has(metadata.FieldGID), &n.GID, u.GID)
	setIf(u.Has(owners) && n.Type != metadata.Directory, &n.Mode, n.Mode.Unprivileged())
	if u.Has(metadata.FieldMode) && n.Type != metadata.Symlink {
		mode := u.Mode & metadata.ModeMask
		creating := n.awaitsMode() && !private(mode)
		if mode&0o777 != n.Mode&0o777 && !creating {
			n.ACL = ""
		}
		n.Mode = b.allowedMode(n, mode)
	}
	setIf(u.Has(metadata.FieldACL), &n.ACL, u.ACL)
	n.ShowACL()
}

// inheritFormat1 gives a new inode its directory's entries whole, or none.
func inheritFormat1(n, dir *inode, u *metadata.Update) {
	if n.ACL == "" && dir.ACL != "" && (!u.Has(metadata.FieldMode) || !private(u.Mode)) {
		n.ACL = dir.ACL.Inherit(n.Type == metadata.Directory, acl.User(uint32(n.UID)), acl.Group(uint32(n.GID)))
		n.ShowACL()
	}
}

// private reports whether a new inode's mode asks to keep everyone else out, whatever it would inherit.
func private(mode metadata.Mode) bool { return mode&0o077 == 0 }

// reviseMode replaces the summary that format 1 stored beside an ACL, which leaves out named users and groups.
// The entries stay as they are, and the next change to the inode stores the mode.
func (n *inode) reviseMode() {
	if n.ACL != "" && !n.ModeShowsACL {
		before := n.Mode
		n.SetACL(n.ACL, nil)
		const groupExecutes = 0o010
		if n.Type != metadata.Directory && n.Mode&^before&groupExecutes != 0 {
			n.Mode &^= metadata.SetGID // It meant nothing, so no write has cleared it.
		}
		n.ModeShowsACL = true
	}
}
