package acl

import (
	"encoding/binary"
	"errors"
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

// Descriptor is a security descriptor (MS-DTYP, section 2.4.6), less its audit list. Any part may be empty.
type Descriptor struct {
	Owner, Group SID
	ACL          ACL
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
	owner, group, list := part(4), part(8), part(16)
	d.Owner, _ = CutSID(owner)
	d.Group, _ = CutSID(group)
	if err != nil || owner != nil && d.Owner == "" || group != nil && d.Group == "" {
		return d, ErrMalformed
	}
	given := Control(binary.LittleEndian.Uint16(b[2:]))
	control := given & Protected
	if given&autoInheritRequested != 0 {
		control |= given & AutoInherited
	}
	switch {
	case given&Present == 0:
	case list == nil:
		d.ACL = New(control)
	default:
		d.ACL, err = parseList(control|Present, list)
	}
	return d, err
}

func parseList(control Control, b []byte) (ACL, error) {
	if len(b) < listHeaderSize {
		return "", ErrMalformed
	}
	count := binary.LittleEndian.Uint16(b[4:])
	rest := b[listHeaderSize:]
	var entries []Entry
	for range count {
		if len(rest) < aceHeaderSize {
			return "", ErrMalformed
		}
		size := int(binary.LittleEndian.Uint16(rest[2:]))
		if size < aceHeaderSize || size > len(rest) {
			return "", ErrMalformed
		}
		if rest[0] > 1 {
			return "", ErrUnsupported // To pass over a conditional denial would allow too much.
		}
		e := Entry{Deny: rest[0] == 1, Flags: Flags(rest[1]), Mask: Mask(binary.LittleEndian.Uint32(rest[4:]))}
		e.SID, _ = CutSID(rest[aceHeaderSize:size])
		if e.SID == "" {
			return "", ErrMalformed
		}
		if e.Flags&InheritOnly == 0 {
			e.Mask = e.Mask.Specific()
		}
		entries = append(entries, e)
		rest = rest[size:]
	}
	if list := New(control, entries...); len(list) <= MaxSize {
		return list, nil
	}
	return "", ErrUnsupported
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
	add(4, string(d.Owner))
	add(8, string(d.Group))
	if d.ACL != "" {
		control |= d.ACL.Control() | Present
		add(16, d.ACL.encodeList())
	}
	b[0] = 1
	binary.LittleEndian.PutUint16(b[2:], uint16(control))
	return b
}

func (a ACL) encodeList() string {
	if a.Control()&Present == 0 {
		return ""
	}
	const revision = 2
	b := []byte{revision, 0, 0, 0, 0, 0, 0, 0}
	var count uint16
	for e := range a.Entries {
		var kind byte
		count++
		if e.Deny {
			kind = 1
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
