package acl

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// SID names a user or a group, in the binary form of MS-DTYP, section 2.4.2.2.
type SID string

const (
	sidHeaderSize     = 8
	maxSubAuthorities = 15
)

// NewSID returns S-1-authority-parts.
func NewSID(authority byte, parts ...uint32) SID {
	b := append(make([]byte, 0, 32), 1, byte(len(parts)), 0, 0, 0, 0, 0, authority)
	for _, part := range parts {
		b = binary.LittleEndian.AppendUint32(b, part)
	}
	return SID(b)
}

// The SIDs that mean something here.
var (
	Everyone        = NewSID(1, 0)
	CreatorOwner    = NewSID(3, 0)
	CreatorGroup    = NewSID(3, 1)
	OwnerRights     = NewSID(3, 4)
	Network         = NewSID(5, 2)
	Authenticated   = NewSID(5, 11)
	System          = NewSID(5, 18)
	Builtin         = NewSID(5, 32)
	Administrators  = NewSID(5, 32, 544)
	Users           = NewSID(5, 32, 545)
	BackupOperators = NewSID(5, 32, 551)
	// UnixUsers and UnixGroups hold every uid and gid, so no table maps them.
	UnixUsers  = NewSID(22, 1)
	UnixGroups = NewSID(22, 2)

	// These hold the SIDs in which Microsoft's NFS server keeps a uid, a gid and a mode. Linux's SMB client sends them too.
	NFSUsers  = NewSID(5, 88, 1)
	NFSGroups = NewSID(5, 88, 2)
	NFSModes  = NewSID(5, 88, 3)
)

// User returns the SID of a uid.
func User(uid uint32) SID { return NewSID(22, 1, uid) }

// Group returns the SID of a gid.
func Group(gid uint32) SID { return NewSID(22, 2, gid) }

// NFSMode returns the SID that stands for a mode.
func NFSMode(mode Mode) SID { return NewSID(5, 88, 3, uint32(mode)) }

// In returns the last number of a SID that is directly in a domain.
func (s SID) In(domain SID) (number uint32, is bool) {
	if len(s) != len(domain)+4 || s[2:len(domain)] != domain[2:] {
		return 0, false
	}
	return uint32At(s, len(domain)), true
}

// CutSID takes a SID from the front of b, and returns an empty one if there is none.
func CutSID[T ~string | ~[]byte](b T) (sid SID, rest T) {
	if len(b) < sidHeaderSize || b[0] != 1 || b[1] > maxSubAuthorities || len(b) < sidHeaderSize+4*int(b[1]) {
		return "", b
	}
	size := sidHeaderSize + 4*int(b[1])
	return SID(b[:size]), b[size:]
}

func (s SID) String() string {
	if s == "" {
		return "no SID"
	}
	var text strings.Builder
	fmt.Fprint(&text, "S-1-", binary.BigEndian.Uint64([]byte(s))&(1<<48-1))
	for at := sidHeaderSize; at < len(s); at += 4 {
		fmt.Fprint(&text, "-", uint32At(s, at))
	}
	return text.String()
}

func uint32At[T ~string](s T, at int) uint32 { return binary.LittleEndian.Uint32([]byte(s[at : at+4])) }
