// Package object is the checksummed form of file data. A head computes the
// checksums, and they travel and rest with the bytes, so damage anywhere
// between the writer and a reader is caught.
package object

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
)

const (
	// MaxSize is the most data that one object holds.
	MaxSize = 4 << 20
	// PieceSize is how much data one checksum covers.
	PieceSize = 32 << 10
	// MaxSmall is the most that an object may hold to travel with metadata, or in a batch.
	MaxSmall = 128 << 10
	// SumSize is the length of one checksum.
	SumSize = 4
)

// The failures of object storage.
var (
	ErrNotFound = errors.New("no such object")
	ErrCorrupt  = errors.New("checksum mismatch")
	ErrNoSpace  = errors.New("no space left for objects")
	// ErrFailed is any other fault of a server's disk.
	ErrFailed = errors.New("the object server's disk failed")
	// ErrBusy refuses background work, whose sender should slow down.
	ErrBusy = errors.New("the object server has enough background work")
	// ErrUnavailable means that trying again may succeed, once some server is back.
	ErrUnavailable = errors.New("the object's servers cannot be reached")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Sealed is an object's encoding: a CRC32C for each piece, then the data.
type Sealed struct {
	ID    id.Object
	Size  int // of the data
	Bytes []byte
	// Buffer holds Bytes, if they are on loan.
	Buffer *buffer.Buffer
	// Spare marks a copy that is kept for safety, and is not worth memory until it is read.
	Spare bool
}

// TableSize returns the length of the checksums of size bytes of data.
func TableSize(size int) int { return (size + PieceSize - 1) / PieceSize * SumSize }

// SealedSize returns the length of the encoding of size bytes of data.
func SealedSize(size int) int { return TableSize(size) + size }

// Seal joins parts into an object, in a buffer that the caller must release.
func Seal(name id.Object, parts [][]byte) (Sealed, *buffer.Buffer) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	buf := buffer.Get(SealedSize(size))
	s := Sealed{ID: name, Size: size, Bytes: buf.Bytes, Buffer: buf}
	rest := s.Data()
	for _, part := range parts {
		rest = rest[copy(rest, part):]
	}
	seed := seedOf(name)
	data := s.Data()
	for piece := 0; len(data) > 0; piece++ {
		n := min(len(data), PieceSize)
		binary.BigEndian.PutUint32(s.Bytes[piece*SumSize:], sum(seed, piece, data[:n]))
		data = data[n:]
	}
	return s, buf
}

// Data returns the object's data, unverified.
func (s Sealed) Data() []byte { return s.Bytes[TableSize(s.Size):] }

// Verify checks every piece.
func (s Sealed) Verify() error { return Verify(s.ID, 0, s.Bytes, s.Data()) }

// Verify checks data, which is whole pieces of an object starting at the given
// one, against sums, which starts at that piece's checksum.
func Verify(name id.Object, piece int, sums, data []byte) error {
	seed := seedOf(name)
	for ; len(data) > 0; piece++ {
		n := min(len(data), PieceSize)
		if sum(seed, piece, data[:n]) != binary.BigEndian.Uint32(sums) {
			return fmt.Errorf("object %v, piece %d: %w", name, piece, ErrCorrupt)
		}
		data = data[n:]
		sums = sums[SumSize:]
	}
	return nil
}

// A checksum starts from the object's name and the piece's number, so sound
// bytes from the wrong place fail it too.
func seedOf(name id.Object) uint32 { return crc32.Checksum(name.Append(nil), castagnoli) }

func sum(seed uint32, piece int, data []byte) uint32 {
	return crc32.Update(seed+uint32(piece), castagnoli, data)
}
