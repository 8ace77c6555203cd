package smb3

import (
	"encoding/binary"
	"unicode/utf16"
)

var le = binary.LittleEndian

// Body is a message after its header.
type Body []byte

// Put appends numbers, byte slices and arrays, in little-endian order.
func (b Body) Put(values ...any) Body {
	for _, v := range values {
		b, _ = binary.Append(b, le, v)
	}
	return b
}

// These read a number at an offset.

func (b Body) U16(at int) uint16 { return le.Uint16(b[at:]) }
func (b Body) U32(at int) uint32 { return le.Uint32(b[at:]) }
func (b Body) U64(at int) uint64 { return le.Uint64(b[at:]) }

// Wide returns text in UTF-16.
func Wide(text string) Body { return Body{}.Put(utf16.Encode([]rune(text))) }

// Text reverses Wide.
func (b Body) Text() string {
	units := make([]uint16, len(b)/2)
	_, _ = binary.Decode(b, le, units)
	return string(utf16.Decode(units))
}
