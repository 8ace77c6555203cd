package nfs3

import "encoding/binary"

// Args is an XDR message under construction.
type Args []byte

// U32 appends unsigned ints.
func (a Args) U32(values ...uint32) Args {
	for _, v := range values {
		a = binary.BigEndian.AppendUint32(a, v)
	}
	return a
}

// U64 appends an unsigned hyper.
func (a Args) U64(v uint64) Args { return binary.BigEndian.AppendUint64(a, v) }

// Opaque appends bytes with their length.
func (a Args) Opaque(b []byte) Args {
	return append(append(a.U32(uint32(len(b))), b...), make([]byte, -len(b)&3)...)
}

// Str appends a string.
func (a Args) Str(s string) Args { return a.Opaque([]byte(s)) }

// Reader decodes a reply. Short is set once it has read past the end.
type Reader struct {
	Rest  []byte
	Short bool
}

func (r *Reader) fixed(n int) []byte {
	r.Short = r.Short || n > len(r.Rest)
	if r.Short {
		return make([]byte, min(n, 8))
	}
	b := r.Rest[:n]
	r.Rest = r.Rest[n:]
	return b
}

// U32 reads an unsigned int.
func (r *Reader) U32() uint32 { return binary.BigEndian.Uint32(r.fixed(4)) }

// U64 reads an unsigned hyper.
func (r *Reader) U64() uint64 { return binary.BigEndian.Uint64(r.fixed(8)) }

// Bool reads a boolean.
func (r *Reader) Bool() bool { return r.U32() != 0 }

// Opaque reads bytes with their length.
func (r *Reader) Opaque() []byte {
	n := int(r.U32())
	b := r.fixed(n)
	r.fixed(-n & 3)
	return b
}

// Str reads a string.
func (r *Reader) Str() string { return string(r.Opaque()) }
