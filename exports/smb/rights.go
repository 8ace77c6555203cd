package smb

import (
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// rightsAt returns all that the user may do to a file.
func (c *createCall) rightsAt(place *vfs.Place) acl.Mask {
	attr := &place.Leaf().Attr
	rights := attr.Rights(&c.who.Cred) &^ acl.Delete
	if attr.Type == vfs.Regular && rights.Has(acl.ReadData) && !rights.Has(acl.Execute) && attr.UnderPosix() {
		rights |= acl.Execute // as under a bare mode
	}
	// Deleting through a symlink would take its target.
	if len(place.Chain) > 1 && !place.Followed && place.Dir().MayDelete(&c.who.Cred, attr) {
		rights |= acl.Delete
	}
	// A symlink's mode admits everyone and means nothing. Only those who could replace it may change it.
	if attr.Type == vfs.Symlink && !rights.Has(acl.Delete) && !c.who.Cred.Owns(attr) {
		rights &= acl.AllRead | acl.Execute
	}
	if c.who.Cred.Role == vfs.Administrator {
		rights |= acl.WriteOwner | acl.WriteACL | acl.ReadControl // the privilege to take ownership, and what that leads to
	}
	return rights & maxRights(&c.who)
}

// grant returns the rights that the open gets, out of those that the user has.
func (c *createCall) grant(rights acl.Mask) (acl.Mask, error) {
	asked := c.desired &^ accessMaximum
	// Some programs ask for everything. A writable file need not list these two, and whoever has the rest could add them.
	if unshown := acl.Execute | acl.DeleteChild; asked.Has(acl.All) && rights.Has(acl.All&^unshown) {
		rights |= unshown
	}
	if !(rights | accessAudit).Has(asked) || c.options&optDeleteOnClose != 0 && !rights.Has(acl.Delete) {
		return 0, packet.AccessDenied
	}
	return asked | packet.If(c.desired&accessMaximum != 0, rights), nil
}

// mayAudit reports whether the user may read and set audit entries.
func (r *request) mayAudit() bool { return r.who.Cred.Root() || r.who.Cred.Role != 0 }

// actWith makes the request act as a user, with the privileges that the options of an open call on.
func (r *request) actWith(id identity, given options) error {
	err := r.actAs(id)
	r.who.Cred.Backup = given&optBackupIntent != 0 && r.who.Cred.Role != 0
	return err
}
