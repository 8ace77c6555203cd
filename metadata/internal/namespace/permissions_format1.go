package namespace

import (
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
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

func (b *Batch) punchHole(op *metadata.Punch) metadata.Errno {
	n, errno := b.file(op.Inode)
	switch {
	case errno != 0:
		return errno
	case b.grantConflicts(n):
		return metadata.ErrGranted
	case !b.viaOpenOf(n) && !n.PermitsIO(b.cred(), metadata.MayWrite):
		return metadata.ErrAccess
	case b.claimConflicts(n, claim.Resizing):
		return metadata.ErrClaimed
	}
	start := min(op.Range.Offset, n.Size)
	hole := metadata.Range{Offset: start, Length: min(op.Range.Length, n.Size-start)}
	b.reply.Node.After = n.Attr
	if hole.Length == 0 {
		return 0
	}
	b.change(n, &b.reply.Node)
	b.touchData(n)
	if data := b.inline(n); hole.End() < uint64(len(data)) {
		clear(data[start:hole.End()])
		b.setInline(n, data)
	} else {
		b.setInline(n, data[:min(start, uint64(len(data)))])
	}
	rest := b.punch(n, hole, trimLimit)
	b.reply.More = rest.Length > 0
	b.save(n, &b.reply.Node)
	return 0
}

// reviseMode replaces the summary that format 1 stored beside an ACL, which leaves out named users and groups.
// The entries stay as they are, and the next change to the inode stores the mode.
func (n *inode) reviseMode() {
	if n.ACL != "" && !n.Masking {
		n.SetACL(n.ACL, nil)
		n.Masking = true
	}
}
