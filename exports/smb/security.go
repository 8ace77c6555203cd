package smb

import (
	"cmp"
	"encoding/binary"
	"errors"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/pipe"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// securityParts says which parts of a security descriptor a request is about (MS-DTYP, section 2.4.7).
// Labels and claims mean nothing here.
type securityParts uint32

const (
	partOwner securityParts = 1 << iota
	partGroup
	partACL
	partAudit
	// partBackup stands for all of them.
	partBackup securityParts = 0x10000
)

func partsOf(information uint32) securityParts {
	parts := securityParts(information)
	return parts | packet.If(parts.has(partBackup), partOwner|partGroup|partACL|partAudit)
}

func (p securityParts) has(some securityParts) bool { return p&some != 0 }

func (p securityParts) of(d acl.Descriptor) acl.Descriptor {
	return acl.Descriptor{
		Owner: packet.If(p.has(partOwner), d.Owner),
		Group: packet.If(p.has(partGroup), d.Group),
		ACL:   packet.If(p.has(partACL), d.ACL),
		Audit: packet.If(p.has(partAudit), d.Audit),
	}
}

// checkAudit fails unless the open has the right to audit entries, and its user still has the privilege.
func (r *request) checkAudit(o *open) error {
	if o.Access&accessAudit == 0 || !r.mayAudit() {
		return packet.AccessDenied
	}
	return nil
}

func (q *query) querySecurity(information uint32) error {
	parts := partsOf(information)
	switch {
	case parts.has(partOwner|partGroup|partACL) && q.checkAccess(q.open, acl.ReadControl) != nil,
		parts.has(partAudit) && q.checkAudit(q.open) != nil:
		return packet.AccessDenied
	}
	attr, err := q.server.fs.GetAttr(q.ctx, q.open.file.Inode)
	if err != nil {
		return err
	}
	d := attr.Descriptor()
	if q.conn.linux.Load() {
		d.ACL = withModeHints(d, &attr)
	}
	d = parts.of(d)
	if !d.ACL.Encodable() {
		return acl.ErrUnsupported
	}
	data := d.Encode()
	if len(data) <= q.limit {
		q.putPayload(data)
	} else {
		q.failWith(packet.BufferTooSmall, binary.LittleEndian.AppendUint32(nil, uint32(len(data))))
	}
	return nil
}

func (r *request) setSecurity(o *open, information uint32, data []byte) error {
	parts := partsOf(information)
	d, err := acl.ParseDescriptor(data)
	switch {
	case err != nil:
		return err
	case parts.has(partOwner|partGroup) && r.checkAccess(o, acl.WriteOwner) != nil,
		parts.has(partACL) && r.checkAccess(o, acl.WriteACL) != nil,
		parts.has(partAudit) && r.checkAudit(o) != nil:
		return packet.AccessDenied
	}
	attr, err := r.server.fs.GetAttr(r.ctx, o.file.Inode)
	if err != nil {
		return err
	}
	// A list that is named and left out is set to none.
	d.ACL = cmp.Or(d.ACL, packet.If(securityParts(information).has(partACL), acl.New(0)))
	d.Audit = cmp.Or(d.Audit, packet.If(attr.Foreign != "", acl.New(0)))
	d = parts.of(d).WithSIDs(pipe.UnixSID)

	// The privilege to restore lets a user name any owner, however the file was opened.
	r.who.Cred.Backup = r.who.Cred.Role != 0
	var u vfs.Update
	if !r.addOwners(&u, d, &attr) {
		return packet.InvalidOwner
	}
	r.addList(&u, d.ACL, &attr)
	err = r.update(o, u)
	if errors.Is(err, vfs.ErrNotOwner) {
		return packet.InvalidOwner
	}
	return err
}

// addPermissions gives a new file the descriptor that came with its CREATE. Without a list it inherits one, or has a mode.
func (c *createCall) addPermissions(u *vfs.Update, kind vfs.Type, dir *vfs.Attr) {
	u.Set |= vfs.FieldMode | vfs.FieldFallbackMode
	u.Mode = dir.FallbackMode(kind)
	d := c.descriptor.WithSIDs(pipe.UnixSID)
	if !c.mayAudit() {
		d.Audit = ""
	}
	// Windows names its own accounts as the owner of a new file, so one that is refused leaves the file to its creator.
	c.addOwners(u, d, new(vfs.Attr))
	c.addList(u, d.ACL, nil)
}

// addOwners adds a descriptor's owners and audit entries to an update of a file. It reports false if the owner is refused.
// An owner that is no user here makes the file root's. Its SID is kept to be shown, as is a group's.
func (r *request) addOwners(u *vfs.Update, d acl.Descriptor, file *vfs.Attr) (accepted bool) {
	foreign := acl.Descriptor{Audit: d.Audit}
	keeps := r.state.Format() >= wire.Format2
	uid, isUser := idIn(d.Owner, acl.UnixUsers, acl.NFSUsers)
	isRoots := d.Owner == acl.Administrators || d.Owner == acl.System
	accepted = true
	switch {
	case d.Owner == "", d.Owner == file.Foreign.Parts().Owner:
	case !isUser && keeps && r.who.Cred.Root():
		foreign.Owner = d.Owner
		u.Set |= vfs.FieldUID
	case isUser, isRoots:
		u.UID = vfs.UID(uid)
		u.Set |= vfs.FieldUID
	default:
		accepted = false
	}
	if gid, isGroup := idIn(d.Group, acl.UnixGroups, acl.NFSGroups); isGroup {
		u.GID = vfs.GID(gid)
		u.Set |= vfs.FieldGID
	} else if file.Known() || r.who.Cred.Root() {
		foreign.Group = d.Group
	}
	if keeps && foreign != (acl.Descriptor{}) {
		u.Foreign = vfs.ForeignOf(foreign)
		u.Set |= vfs.FieldForeign
	}
	return accepted
}

// idIn returns the uid or gid of a SID that is in one of the domains.
func idIn(sid acl.SID, domains ...acl.SID) (uint32, bool) {
	for _, domain := range domains {
		if id, is := sid.In(domain); is {
			return id, true
		}
	}
	return 0, false
}

// addList adds what a client means by a list to an update of a file, which is nil if it is new.
func (r *request) addList(u *vfs.Update, list acl.ACL, file *vfs.Attr) {
	if list == "" || r.fromApple() && isEmpty(list) { // macOS sends an empty list for a file that has no ACL.
		return
	}
	if r.addLinuxMode(u, list, file) {
		return
	}
	u.Set |= vfs.FieldACL
	u.ACL = list
	if r.conn.linux.Load() {
		u.ACL = withoutModeHints(list)
	}
}

// isEmpty reports whether a list is there and has no entries, and so allows nobody anything.
func isEmpty(list acl.ACL) bool {
	return list.Control()&acl.Present != 0 && list == acl.New(list.Control())
}
