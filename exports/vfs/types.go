package vfs

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/metadata"
)

// The protocols see only this package, and the pure rules in acl and claim. It passes on the words that they need.
type (
	Inode   = id.Inode
	ShareID = id.Share
	Share   = share.Share
	Shares  = share.Table

	Access  = metadata.Access
	Attr    = metadata.Attr
	CallID  = metadata.CallID
	Change  = metadata.Change
	Cookie  = metadata.Cookie
	Cred    = metadata.Cred
	Device  = metadata.Device
	DOS     = metadata.DOS
	Range   = metadata.Range
	Xattr   = metadata.Xattr
	Xattrs  = metadata.Xattrs
	Entry   = metadata.Entry
	Errno   = metadata.Errno
	Field   = metadata.Field
	Foreign = metadata.Foreign
	GID     = metadata.GID
	Mode    = metadata.Mode
	Reply   = metadata.Reply
	Stamp   = metadata.Stamp
	Time    = metadata.Time
	Type    = metadata.Type
	UID     = metadata.UID
	Update  = metadata.Update

	Create  = metadata.Create
	Link    = metadata.Link
	ReadDir = metadata.ReadDir
	Remove  = metadata.Remove
	Rename  = metadata.Rename
	SetAttr = metadata.SetAttr
)

// These are documented where they are declared.
const (
	Regular     = metadata.Regular
	Directory   = metadata.Directory
	BlockDevice = metadata.BlockDevice
	CharDevice  = metadata.CharDevice
	Symlink     = metadata.Symlink
	Socket      = metadata.Socket
	FIFO        = metadata.FIFO

	MayRead    = metadata.MayRead
	MayWrite   = metadata.MayWrite
	MayExecute = metadata.MayExecute

	Refuse        = metadata.Refuse
	Reuse         = metadata.Reuse
	MatchVerifier = metadata.MatchVerifier

	FieldMode     = metadata.FieldMode
	FieldUID      = metadata.FieldUID
	FieldGID      = metadata.FieldGID
	FieldSize     = metadata.FieldSize
	FieldAtime    = metadata.FieldAtime
	FieldMtime    = metadata.FieldMtime
	FieldAtimeNow = metadata.FieldAtimeNow
	FieldMtimeNow = metadata.FieldMtimeNow

	FieldBirth      = metadata.FieldBirth
	FieldChangeTime = metadata.FieldChangeTime
	FieldDOS        = metadata.FieldDOS
	FieldACL        = metadata.FieldACL
	FieldXattrs     = metadata.FieldXattrs
	FieldStrip      = metadata.FieldStrip

	FieldForeign      = metadata.FieldForeign
	FieldFallbackMode = metadata.FieldFallbackMode

	Administrator = metadata.Administrator

	Archive     = metadata.Archive
	Sticky      = metadata.Sticky
	SetGID      = metadata.SetGID
	ModeMask    = metadata.ModeMask
	MaxName     = metadata.MaxName
	MaxTarget   = metadata.MaxTarget
	MaxLinks    = metadata.MaxLinks
	MaxFileSize = metadata.MaxFileSize
	MaxXattrs   = metadata.MaxXattrs
	MaxListed   = metadata.MaxListed

	ErrNotFound     = metadata.ErrNotFound
	ErrExists       = metadata.ErrExists
	ErrStale        = metadata.ErrStale
	ErrAccess       = metadata.ErrAccess
	ErrNotOwner     = metadata.ErrNotOwner
	ErrNotDir       = metadata.ErrNotDir
	ErrIsDir        = metadata.ErrIsDir
	ErrNotEmpty     = metadata.ErrNotEmpty
	ErrInvalid      = metadata.ErrInvalid
	ErrNameTooLong  = metadata.ErrNameTooLong
	ErrTooManyLinks = metadata.ErrTooManyLinks
	ErrTooBig       = metadata.ErrTooBig
	ErrNoSpace      = metadata.ErrNoSpace
	ErrCrossShare   = metadata.ErrCrossShare
	ErrChanged      = metadata.ErrChanged
	ErrReadOnly     = metadata.ErrReadOnly
	ErrIO           = metadata.ErrIO
	ErrQuota        = metadata.ErrQuota
)
