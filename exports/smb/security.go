package smb

import (
	"cmp"
	"encoding/binary"
	"errors"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// The parts of a security descriptor. Audit lists are not kept, and labels mean nothing here.
const (
	partOwner = 1 << iota
	partGroup
	partACL
	partAudit
)

func (q *query) querySecurity(parts uint32) error {
	switch {
	case parts&(partOwner|partGroup|partACL) != 0 && q.checkAccess(q.open, acl.ReadControl) != nil,
		parts&partAudit != 0 && q.open.Access&accessAudit == 0:
		return packet.AccessDenied
	}
	attr, err := q.server.fs.GetAttr(q.ctx, q.open.file.Inode)
	if err != nil {
		return err
	}
	data := selectParts(parts, attr.Descriptor()).Encode()
	if len(data) <= q.limit {
		q.putPayload(data)
	} else {
		q.failWith(packet.BufferTooSmall, binary.LittleEndian.AppendUint32(nil, uint32(len(data))))
	}
	return nil
}

func selectParts(parts uint32, d acl.Descriptor) acl.Descriptor {
	return acl.Descriptor{
		Owner: packet.If(parts&partOwner != 0, d.Owner),
		Group: packet.If(parts&partGroup != 0, d.Group),
		ACL:   packet.If(parts&partACL != 0, d.ACL),
	}
}

func (r *request) setSecurity(o *open, parts uint32, data []byte) error {
	d, err := acl.ParseDescriptor(data)
	switch {
	case err != nil:
		return err
	case parts&(partOwner|partGroup) != 0 && r.checkAccess(o, acl.WriteOwner) != nil,
		parts&partACL != 0 && r.checkAccess(o, acl.WriteACL) != nil,
		parts&partAudit != 0 && o.Access&accessAudit == 0:
		return packet.AccessDenied
	}
	var u vfs.Update
	d.ACL = cmp.Or(d.ACL, acl.New(0))
	if err := setDescriptor(&u, selectParts(parts, d), false); err != nil {
		return err
	}
	err = r.update(o, u)
	if errors.Is(err, vfs.ErrNotOwner) {
		return packet.InvalidOwner
	}
	return err
}

// setDescriptor adds a descriptor to an update. Windows names its own accounts as the owner
// of a new file, so when creating, an owner that is unknown here leaves the file to its creator.
func setDescriptor(u *vfs.Update, d acl.Descriptor, creating bool) error {
	uid, isUser := d.Owner.In(acl.UnixUsers)
	gid, isGroup := d.Group.In(acl.UnixGroups)
	isUser = isUser || d.Owner == acl.Administrators || d.Owner == acl.System
	if !isUser && d.Owner != "" && !creating {
		return packet.InvalidOwner
	}
	u.Set |= packet.If(isUser, vfs.FieldUID) | packet.If(isGroup, vfs.FieldGID) | packet.If(d.ACL != "", vfs.FieldACL)
	u.UID = vfs.UID(uid)
	u.GID = vfs.GID(gid)
	u.ACL = d.ACL
	return nil
}

// addPermissions gives a new file the descriptor that came with its CREATE, or else a mode.
func (c *createCall) addPermissions(u *vfs.Update, kind vfs.Type, dir *vfs.Attr) {
	_ = setDescriptor(u, c.descriptor, true) // It refuses nothing when creating.
	u.Set |= vfs.FieldMode | vfs.FieldFallbackMode
	u.Mode = dir.FallbackMode(kind)
}
