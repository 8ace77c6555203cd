package metadata

import (
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/acl"
)

// Field is a set of the attributes that a client may set.
type Field uint16

// The settable attributes. The Now forms take the server's clock.
const (
	FieldMode Field = 1 << iota
	FieldUID
	FieldGID
	FieldSize
	FieldAtime
	FieldMtime
	FieldAtimeNow
	FieldMtimeNow
	FieldBirth
	FieldChangeTime
	FieldDOS
	FieldACL
	FieldXattrs
	// FieldStrip first removes all streams and extended attributes.
	FieldStrip
	// FieldForeign sets the parts that Foreign has. It needs format 2.
	FieldForeign
	// FieldFallbackMode has a Create use its mode only if nothing is inherited. Otherwise the mode masks what is.
	// Format 1 has only that rule, and ignores it.
	FieldFallbackMode
)

// Update holds new values for the attributes in Set.
type Update struct {
	Set          Field
	Mode         Mode
	UID          UID
	GID          GID
	Size         uint64
	Atime, Mtime Time

	Birth, ChangeTime Time
	// DOS has the new values of the bits in DOSMask.
	DOS, DOSMask DOS
	ACL          acl.ACL
	Xattrs       Xattrs

	// The rest need format 2.
	// Source, if it is set, is what FieldACL sets in place of ACL. The inode's mode masks it, where ACL would change the mode.
	Source  Source
	Foreign Foreign
	// Owner is who the inode's owner is, if the head knows. The mode shows what the owner's groups are allowed.
	Owner Cred
}

// Has reports whether u sets any of the fields.
func (u *Update) Has(fields Field) bool { return u.Set&fields != 0 }

// Fields implements wire.Message.
func (u *Update) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &u.Set)
	wire.Uint(c, 2, &u.Mode)
	wire.Uint(c, 3, &u.UID)
	wire.Uint(c, 4, &u.GID)
	wire.Uint(c, 5, &u.Size)
	wire.Nested(c, 6, &u.Atime)
	wire.Nested(c, 7, &u.Mtime)
	wire.Nested(c, 8, &u.Birth)
	wire.Nested(c, 9, &u.ChangeTime)
	wire.Uint(c, 10, &u.DOS)
	wire.Uint(c, 11, &u.DOSMask)
	wire.Bytes(c, 12, &u.ACL)
	wire.Nested(c, 13, &u.Xattrs)
	wire.Bytes(c, 14, &u.Source)
	wire.Bytes(c, 15, &u.Foreign)
	wire.Nested(c, 16, &u.Owner)
}
