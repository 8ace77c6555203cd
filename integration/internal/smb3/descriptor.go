package smb3

import "slices"

// The SIDs of Windows' own accounts.
var (
	CreatorOwner   = sid(3, 0)
	CreatorGroup   = sid(3, 1)
	OwnerRights    = sid(3, 4)
	Authenticated  = sid(5, 11)
	System         = sid(5, 18)
	Administrators = sid(5, 32, 544)
)

// UnixGroup returns S-1-22-2-gid.
func UnixGroup(gid uint32) SID { return sid(22, 2, gid) }

// OfDomain returns an account of a domain that the server knows nothing of.
func OfDomain(rid uint32) SID { return sid(5, 21, 11, 22, 33, rid) }

// The parts of a security descriptor.
const (
	OwnerPart = 1 << iota
	GroupPart
	ACLPart
	AuditPart

	AllParts = OwnerPart | GroupPart | ACLPart | AuditPart
)

// The flags of an entry.
const (
	ToFiles = 1 << iota
	ToDirectories
	OneLevel
	InheritOnly
)

// WithFlags returns the entry with other flags.
func (e ACE) WithFlags(flags byte) ACE { return slices.Concat(ACE{e[0], flags}, e[2:]) }

// Audit returns an entry that audits the successful use of rights.
func Audit(who SID, rights uint32) ACE {
	const auditType, success = 2, 0x40
	return ace(auditType, who, rights).WithFlags(success | ToFiles | ToDirectories)
}

// Security is a security descriptor, of which the parts that are nil are left out.
type Security struct {
	Owner, Group SID
	Audit, ACL   []ACE
}

// Body encodes it.
func (s Security) Body() Body {
	const headerSize, selfRelative, hasACL, hasAudit = 20, 0x8000, 4, 0x10
	control := uint16(selfRelative)
	list := func(entries []ACE, flag uint16) Body {
		if entries == nil {
			return nil
		}
		control |= flag
		all := slices.Concat(entries...)
		return Body{}.Put([]uint16{2, uint16(8 + len(all)), uint16(len(entries)), 0}, []byte(all))
	}
	var offsets [4]uint32
	var parts Body
	for i, part := range []Body{Body(s.Owner), Body(s.Group), list(s.Audit, hasAudit), list(s.ACL, hasACL)} {
		if part != nil {
			offsets[i] = uint32(headerSize + len(parts))
			parts = append(parts, part...)
		}
	}
	return Body{1, 0}.Put(control, offsets, []byte(parts))
}

// Security decodes a security descriptor.
func (b Body) Security() Security {
	account := func(at uint32) SID {
		if at == 0 {
			return nil
		}
		return SID(b[at:][:8+4*int(b[at+1])])
	}
	list := func(at uint32) []ACE {
		if at == 0 {
			return nil
		}
		entries := []ACE{}
		rest := b[at+8:]
		for range b.U16(int(at) + 4) {
			entries = append(entries, ACE(rest[:rest.U16(2)]))
			rest = rest[rest.U16(2):]
		}
		return entries
	}
	return Security{Owner: account(b.U32(4)), Group: account(b.U32(8)), Audit: list(b.U32(12)), ACL: list(b.U32(16))}
}
