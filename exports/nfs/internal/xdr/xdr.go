// Package xdr reads and writes the External Data Representation (RFC 4506).
// Reading never allocates, so a false length in a message costs no memory.
package xdr

import "encoding/binary"

// Pad returns n rounded up to a whole number of four-byte units.
func Pad(n int) int { return (n + 3) &^ 3 }

// Reader decodes a message. After its first failure it returns only zeros, so
// a caller checks Bad once, when it has read everything.
type Reader struct {
	Rest []byte
	Bad  bool
}

// Fail marks the message as malformed.
func (r *Reader) Fail() {
	r.Rest = nil
	r.Bad = true
}

// Fixed returns the next n bytes, which alias the message, or nil.
func (r *Reader) Fixed(n int) []byte {
	if r.Bad || Pad(n) > len(r.Rest) {
		r.Fail()
		return nil
	}
	b := r.Rest[:n:n]
	r.Rest = r.Rest[Pad(n):]
	return b
}

// Uint32 reads an unsigned int.
func (r *Reader) Uint32() uint32 {
	if b := r.Fixed(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

// Uint64 reads an unsigned hyper.
func (r *Reader) Uint64() uint64 { return uint64(r.Uint32())<<32 | uint64(r.Uint32()) }

// Enum reads a value that must be at most last.
func (r *Reader) Enum(last uint32) uint32 {
	if v := r.Uint32(); v <= last {
		return v
	}
	r.Fail()
	return 0
}

// Bool reads a boolean.
func (r *Reader) Bool() bool { return r.Enum(1) == 1 }

// Opaque reads up to limit bytes with their length.
func (r *Reader) Opaque(limit uint32) []byte { return r.Fixed(int(r.Enum(limit))) }

// Writer encodes a message.
type Writer struct{ Bytes []byte }

// Uint32 writes an unsigned int.
func (w *Writer) Uint32(v uint32) { w.Bytes = binary.BigEndian.AppendUint32(w.Bytes, v) }

// Uint64 writes an unsigned hyper.
func (w *Writer) Uint64(v uint64) { w.Bytes = binary.BigEndian.AppendUint64(w.Bytes, v) }

// Bool writes a boolean.
func (w *Writer) Bool(v bool) {
	if v {
		w.Uint32(1)
	} else {
		w.Uint32(0)
	}
}

// Opaque writes bytes with their length.
func (w *Writer) Opaque(b []byte) {
	w.Uint32(uint32(len(b)))
	w.Bytes = append(w.Bytes, b...)
	w.Align()
}

// String writes a string with its length.
func (w *Writer) String(s string) {
	w.Uint32(uint32(len(s)))
	w.Bytes = append(w.Bytes, s...)
	w.Align()
}

// Align pads the message with zeros to a whole unit.
func (w *Writer) Align() { w.Bytes = append(w.Bytes, make([]byte, -len(w.Bytes)&3)...) }
