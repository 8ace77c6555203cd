package acl

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
)

// The errors of ParseDescriptor.
var (
	ErrMalformed   = errors.New("malformed security descriptor")
	ErrUnsupported = errors.New("the access list is too long, or has entries that neither allow nor deny")
)

const (
	descriptorHeaderSize = 20
	listHeaderSize       = 8
	aceHeaderSize        = 8

	autoInheritRequested Control = 0x0100
	selfRelative         Control = 0x8000
)

// The types of entry on the wire.
const (
	allowType = iota
	denyType
	auditType
	labelType = 0x11 // It and those above it share the audit list, and are not about auditing.
)

// The places of the parts' offsets in the header.
const (
	ownerField = 4 * (1 + iota)
	groupField
	auditField
	listField
)

// Descriptor is a security descriptor (MS-DTYP, section 2.4.6). Any part may be empty.
type Descriptor struct {
	Owner, Group SID
	ACL          ACL
	// Audit has the audit entries, whose Flags say which outcomes they are for.
	Audit ACL
}

// auditBits returns the bits of a descriptor's control that say of its audit list what c says of a list.
func (c Control) auditBits() Control { return (c&Present)<<2 | (c&^Present)<<1 }

// ofAudit is the reverse of auditBits.
func (c Control) ofAudit() Control {
	return (c>>2)&Present | (c>>1)&(autoInheritRequested|AutoInherited|Protected)
}

// ParseDescriptor reads the self-relative form.
func ParseDescriptor(b []byte) (d Descriptor, err error) {
	if len(b) < descriptorHeaderSize || b[0] != 1 {
		return d, ErrMalformed
	}
	part := func(field int) []byte {
		offset := binary.LittleEndian.Uint32(b[field:])
		switch {
		case offset >= descriptorHeaderSize && uint64(offset) < uint64(len(b)):
			return b[offset:]
		case offset != 0:
			err = ErrMalformed
		}
		return nil
	}
	control := Control(binary.LittleEndian.Uint16(b[2:]))
	owner, group, list := part(ownerField), part(groupField), part(listField)
	var audit []byte
	if control.ofAudit()&Present != 0 {
		audit = part(auditField)
	}
	d.Owner, _ = CutSID(owner)
	d.Group, _ = CutSID(group)
	if err != nil || owner != nil && d.Owner == "" || group != nil && d.Group == "" {
		return d, ErrMalformed
	}
	d.ACL, err = parseList(control, list, false)
	if err != nil {
		return d, err
	}
	d.Audit, err = parseList(control.ofAudit(), audit, true)
	return d, err
}

func parseList(given Control, b []byte, audit bool) (ACL, error) {
	control := given & Protected
	if given&autoInheritRequested != 0 {
		control |= given & AutoInherited
	}
	switch {
	case given&Present == 0:
		return "", nil
	case b == nil:
		return New(control), nil
	case len(b) < listHeaderSize:
		return "", ErrMalformed
	}
	entries, err := parseEntries(b[listHeaderSize:], int(binary.LittleEndian.Uint16(b[4:])), audit)
	if err != nil {
		return "", err
	}
	if list := New(control|Present, entries...); len(list) <= MaxSize {
		return list, nil
	}
	return "", ErrUnsupported
}

func parseEntries(rest []byte, count int, audit bool) (entries []Entry, err error) {
	for range count {
		if len(rest) < aceHeaderSize {
			return nil, ErrMalformed
		}
		size := int(binary.LittleEndian.Uint16(rest[2:]))
		if size < aceHeaderSize || size > len(rest) {
			return nil, ErrMalformed
		}
		raw := rest[:size]
		rest = rest[size:]
		switch kind := raw[0]; {
		case audit && kind >= labelType:
			continue
		case audit && kind != auditType, !audit && kind > denyType:
			return nil, ErrUnsupported // To pass over a conditional denial would allow too much.
		}
		e := Entry{Deny: raw[0] == denyType, Flags: Flags(raw[1]), Mask: Mask(binary.LittleEndian.Uint32(raw[4:]))}
		e.SID, _ = CutSID(raw[aceHeaderSize:])
		if e.SID == "" {
			return nil, ErrMalformed
		}
		if e.applies() {
			e.Mask = e.Mask.Specific()
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// Encode returns the self-relative form.
func (d Descriptor) Encode() []byte {
	b := make([]byte, descriptorHeaderSize)
	control := selfRelative
	add := func(field int, part string) {
		if part != "" {
			binary.LittleEndian.PutUint32(b[field:], uint32(len(b)))
			b = append(b, part...)
		}
	}
	add(ownerField, string(d.Owner))
	add(groupField, string(d.Group))
	if d.Audit != "" {
		control |= (d.Audit.Control() | Present).auditBits()
		add(auditField, d.Audit.encodeList(auditType))
	}
	if d.ACL != "" {
		control |= d.ACL.Control() | Present
		add(listField, d.ACL.encodeList(allowType))
	}
	b[0] = 1
	binary.LittleEndian.PutUint16(b[2:], uint16(control))
	return b
}

// Encodable reports whether a list fits a descriptor, which masks can make the very longest outgrow.
func (a ACL) Encodable() bool {
	return len(a) <= MaxSize || len(a.encodeList(allowType)) <= math.MaxUint16
}

// encodeList gives each entry that does not deny the type plain.
func (a ACL) encodeList(plain byte) string {
	if a.Control()&Present == 0 {
		return ""
	}
	const revision = 2
	b := []byte{revision, 0, 0, 0, 0, 0, 0, 0}
	var count uint16
	for e := range a.Entries {
		kind := plain
		count++
		if e.Deny {
			kind = denyType
		}
		b = append(b, kind, byte(e.Flags))
		b = binary.LittleEndian.AppendUint16(b, uint16(aceHeaderSize+len(e.SID)))
		b = binary.LittleEndian.AppendUint32(b, uint32(e.Mask))
		b = append(b, e.SID...)
	}
	binary.LittleEndian.PutUint16(b[2:], uint16(len(b)))
	binary.LittleEndian.PutUint16(b[4:], count)
	return string(b)
}

// WithSIDs returns d with each of its SIDs replaced.
func (d Descriptor) WithSIDs(replace func(SID) SID) Descriptor {
	inList := func(a ACL) ACL {
		if a == "" {
			return ""
		}
		entries := slices.Collect(a.Entries)
		for i := range entries {
			entries[i].SID = replace(entries[i].SID)
		}
		return New(a.Control(), entries...)
	}
	return Descriptor{Owner: replace(d.Owner), Group: replace(d.Group), ACL: inList(d.ACL), Audit: inList(d.Audit)}
}
