package metadata

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/acl"
)

type (
	// UID is a POSIX user.
	UID uint32
	// GID is a POSIX group.
	GID uint32
)

// Cred is who a client acts as, after squashing. The zero Cred is root.
type Cred struct {
	UID    UID
	GID    GID
	Groups []GID
	// Anonymous marks an SMB user without a login, or a client that was squashed.
	Anonymous bool
	// Role and Backup need format 2.
	Role Role
	// Backup is set while a user with a Role backs up or restores, which no permission hinders.
	Backup bool
}

// Role is the built-in Windows group that a user is in. Zero is none.
type Role uint8

// The roles. Both have the privileges to back up, to restore and to manage audit entries.
const (
	BackupOperator Role = iota + 1
	// Administrator may also take any file, and change its ACL.
	Administrator
)

// Root reports whether c is exempt from permission checks.
func (c *Cred) Root() bool { return c.UID == 0 || c.Backup }

// Owns reports whether c has the rights of a's owner.
func (c *Cred) Owns(a *Attr) bool { return c.Root() || c.UID == a.UID }

// InGroup reports whether c belongs to the group.
func (c *Cred) InGroup(group GID) bool { return c.GID == group || slices.Contains(c.Groups, group) }

// is reports whether an entry for a SID applies to c.
func (c *Cred) is(sid acl.SID) bool {
	if uid, is := sid.In(acl.UnixUsers); is {
		return UID(uid) == c.UID
	}
	if gid, is := sid.In(acl.UnixGroups); is {
		return c.InGroup(GID(gid))
	}
	switch sid {
	case acl.Everyone, acl.Network:
		return true
	case acl.Authenticated, acl.Users:
		return !c.Anonymous
	case acl.Administrators:
		return c.Role == Administrator
	case acl.BackupOperators:
		return c.Role == BackupOperator
	}
	return false
}

// Fields implements wire.Message.
func (c *Cred) Fields(codec *wire.Codec) {
	wire.Uint(codec, 1, &c.UID)
	wire.Uint(codec, 2, &c.GID)
	wire.Uints(codec, 3, &c.Groups)
	wire.Bool(codec, 4, &c.Anonymous)
	wire.Uint(codec, 5, &c.Role)
	wire.Bool(codec, 6, &c.Backup)
}
