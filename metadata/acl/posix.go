package acl

// Digit is the rights to read, write and execute, as in one digit of a mode.
type Digit uint8

// Tag says whom an entry of a POSIX ACL is for. The values are those of Linux and of NFSACL.
type Tag uint16

// The tags, in the order of their entries.
const (
	TagOwner Tag = 1 << iota
	TagUser
	TagOwningGroup
	TagGroup
	TagMask
	TagOther
)

// MaxPosixEntries bounds a POSIX ACL, so that two of them fit one list.
const MaxPosixEntries = 160

// PosixEntry is an entry of a POSIX ACL. ID is zero unless Tag is TagUser or TagGroup.
type PosixEntry struct {
	Tag    Tag
	ID     uint32
	Rights Digit
}

// Posix is a POSIX ACL, as in acl(5), with its entries in any order.
type Posix []PosixEntry

// PosixPair is the POSIX ACLs of an inode. Only a directory has a Default, which may be empty.
type PosixPair struct {
	Access, Default Posix
}

// Extended reports whether p says more than a mode can.
func (p Posix) Extended() bool { return len(p) > 3 }
