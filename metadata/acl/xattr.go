package acl

import (
	"encoding/binary"
	"errors"
)

// The extended attributes in which Linux shows an inode's POSIX ACLs.
const (
	AccessXattr  = "system.posix_acl_access"
	DefaultXattr = "system.posix_acl_default"
)

// Their values are a version and then entries, each a tag, rights and an ID (linux/posix_acl_xattr.h).
const (
	xattrVersion    = 2
	xattrHeaderSize = 4
	xattrEntrySize  = 8
)

var errXattr = errors.New("malformed POSIX ACL")

// Xattr returns p as the value of an extended attribute. Linux takes only a sorted one.
func (p Posix) Xattr() []byte {
	b := binary.LittleEndian.AppendUint32(nil, xattrVersion)
	for _, e := range p {
		if e.Tag != TagUser && e.Tag != TagGroup {
			e.ID = noID
		}
		b = binary.LittleEndian.AppendUint16(b, uint16(e.Tag))
		b = binary.LittleEndian.AppendUint16(b, uint16(e.Rights))
		b = binary.LittleEndian.AppendUint32(b, e.ID)
	}
	return b
}

// ParseXattr reads the value of an extended attribute, which may be empty. Whether its entries make an ACL is up to Check.
func ParseXattr(value []byte) (p Posix, err error) {
	if len(value) == 0 {
		return nil, nil
	}
	if len(value)%xattrEntrySize != xattrHeaderSize || binary.LittleEndian.Uint32(value) != xattrVersion {
		return nil, errXattr
	}
	for rest := value[xattrHeaderSize:]; len(rest) > 0; rest = rest[xattrEntrySize:] {
		rights := binary.LittleEndian.Uint16(rest[2:])
		if rights > 0o7 {
			return nil, errXattr
		}
		e := PosixEntry{Tag: Tag(binary.LittleEndian.Uint16(rest)), Rights: Digit(rights)}
		if e.Tag == TagUser || e.Tag == TagGroup {
			e.ID = binary.LittleEndian.Uint32(rest[4:])
		}
		p = append(p, e)
	}
	return p, nil
}
