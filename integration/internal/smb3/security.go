package smb3

import "slices"

// SID is a security identifier, as MS-DTYP 2.4.2.2 encodes it.
type SID Body

// Everyone is S-1-1-0.
var Everyone = sid(1, 0)

// UnixUser returns S-1-22-1-uid.
func UnixUser(uid uint32) SID { return sid(22, 1, uid) }

func sid(authority byte, parts ...uint32) SID {
	return SID(Body{1, byte(len(parts)), 0, 0, 0, 0, 0, authority}.Put(parts))
}

// ACE is an entry of an ACL (MS-DTYP 2.4.4). Those made here pass on to files and directories.
type ACE Body

// Allow returns an entry that grants rights.
func Allow(who SID, rights uint32) ACE { return ace(0, who, rights) }

// Deny returns an entry that refuses them.
func Deny(who SID, rights uint32) ACE { return ace(1, who, rights) }

func ace(kind byte, who SID, rights uint32) ACE {
	const inherited = 3
	return ACE(Body{kind, inherited}.Put(uint16(8+len(who)), rights, []byte(who)))
}

// Descriptor returns a security descriptor that has only a DACL (MS-DTYP 2.4.6).
func Descriptor(entries ...ACE) Body {
	list := slices.Concat(entries...)
	header := Body{1, 0, 4, 0x80}.Put([]uint32{0, 0, 0, 20})
	return header.Put([]uint16{2, uint16(8 + len(list)), uint16(len(entries)), 0}, []byte(list))
}
