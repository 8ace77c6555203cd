// Package packet reads and writes SMB2 messages (MS-SMB2, section 2.2), and the
// other little-endian structures that travel in them. Reading never allocates, so
// no length in a message can make it.
//
// Locking: a Reader or a Writer belongs to one goroutine.
package packet

import (
	"encoding/binary"
	"math"
	"time"
	"unicode/utf16"
)

var le = binary.LittleEndian

// Reader decodes a message. After its first failure it returns only zeros, so
// a caller checks Bad once, when it has read everything.
type Reader struct {
	Message []byte
	At      int
	Bad     bool
}

// Slice returns a part of the message by its offset. An empty one may be anywhere.
func (r *Reader) Slice(offset, length int) []byte {
	if length == 0 {
		return nil
	}
	r.Bad = r.Bad || offset < 0 || length < 0 || offset > len(r.Message)-length
	if r.Bad {
		return nil
	}
	return r.Message[offset : offset+length : offset+length]
}

// Bytes returns the next n bytes, which alias the message, or nil.
func (r *Reader) Bytes(n int) []byte {
	b := r.Slice(r.At, n)
	r.At += len(b)
	return b
}

// Skip passes over n bytes.
func (r *Reader) Skip(n int) { r.Bytes(n) }

// Align skips to a multiple of a power of two.
func (r *Reader) Align(unit int) { r.At += -r.At & (unit - 1) }

func (r *Reader) number(size int) uint64 {
	var whole [8]byte
	copy(whole[:], r.Bytes(size))
	return le.Uint64(whole[:])
}

// These read unsigned numbers.

func (r *Reader) U8() uint8   { return uint8(r.number(1)) }
func (r *Reader) U16() uint16 { return uint16(r.number(2)) }
func (r *Reader) U32() uint32 { return uint32(r.number(4)) }
func (r *Reader) U64() uint64 { return r.number(8) }

// GUID reads sixteen bytes.
func (r *Reader) GUID() (g GUID) {
	copy(g[:], r.Bytes(len(g)))
	return g
}

// Short reads a 16-bit offset and length, and returns what they point at.
func (r *Reader) Short() []byte { return r.Slice(int(r.U16()), int(r.U16())) }

// Long is Short with 32 bits.
func (r *Reader) Long() []byte { return r.Slice(int(r.U32()), int(r.U32())) }

// Writer encodes a message.
type Writer struct{ Bytes []byte }

// These write unsigned numbers.

func (w *Writer) U8(v uint8) { w.Bytes = append(w.Bytes, v) }

func (w *Writer) U16(values ...uint16) {
	for _, v := range values {
		w.Bytes = le.AppendUint16(w.Bytes, v)
	}
}

func (w *Writer) U32(values ...uint32) {
	for _, v := range values {
		w.Bytes = le.AppendUint32(w.Bytes, v)
	}
}

func (w *Writer) U64(values ...uint64) {
	for _, v := range values {
		w.Bytes = le.AppendUint64(w.Bytes, v)
	}
}

// Bool writes one byte.
func (w *Writer) Bool(v bool) { w.U8(If[uint8](v, 1)) }

// Raw writes bytes as they are.
func (w *Writer) Raw(b []byte) { w.Bytes = append(w.Bytes, b...) }

// Zeros writes n of them.
func (w *Writer) Zeros(n int) { w.Bytes = append(w.Bytes, make([]byte, n)...) }

// Align pads to a multiple of a power of two.
func (w *Writer) Align(unit int) { w.Zeros(-len(w.Bytes) & (unit - 1)) }

// Len returns how much has been written.
func (w *Writer) Len() int { return len(w.Bytes) }

// Patch16 and Patch32 fill in an offset or a length that was written as zero.

func (w *Writer) Patch16(at, v int) { le.PutUint16(w.Bytes[at:], uint16(v)) }
func (w *Writer) Patch32(at, v int) { le.PutUint32(w.Bytes[at:], uint32(v)) }

// If returns value if the condition holds, and otherwise zero. It is for optional flags and fields.
func If[T any](condition bool, value T) (result T) {
	if condition {
		return value
	}
	return result
}

// GUID is sixteen bytes that name something.
type GUID [16]byte

// FileTime is tenths of a microsecond since 1601.
type FileTime = uint64

const (
	ticksPerSecond = 10_000_000
	unixEpoch      = 11_644_473_600
)

// ToFileTime converts a time since 1970, as near as it can.
func ToFileTime(sec int64, nsec uint32) FileTime {
	const latest = math.MaxInt64/ticksPerSecond - unixEpoch - 1
	sec = min(max(sec, -unixEpoch), latest)
	return FileTime(sec+unixEpoch)*ticksPerSecond + FileTime(nsec/100)
}

// FromFileTime reverses ToFileTime.
func FromFileTime(t FileTime) (sec int64, nsec uint32) {
	return int64(t/ticksPerSecond) - unixEpoch, uint32(t%ticksPerSecond) * 100
}

// FromTime converts a time of the clock.
func FromTime(t time.Time) FileTime { return ToFileTime(t.Unix(), uint32(t.Nanosecond())) }

// Wide returns text in UTF-16.
func Wide(text string) []byte {
	w := Writer{make([]byte, 0, 2*len(text))}
	w.U16(utf16.Encode([]rune(text))...)
	return w.Bytes
}

// Units returns the 16-bit units of some bytes.
func Units(wide []byte) []uint16 {
	units := make([]uint16, len(wide)/2)
	for i := range units {
		units[i] = le.Uint16(wide[2*i:])
	}
	return units
}

// Narrow reverses Wide.
func Narrow(wide []byte) string { return string(utf16.Decode(Units(wide))) }
