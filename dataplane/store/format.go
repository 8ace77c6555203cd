package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/object"
)

// A segment is a header and then records, back to back, all big-endian:
//
//	header: "nasd-seg" | version u32 | salt u32 | CRC32C u32
//	record: "nobj" | object ID | data size u32 | CRC32C u32 | sealed object
//
// A record's CRC covers its header and starts from the segment's random salt
// and the record's offset. File data that looks like a record therefore never
// passes for one when a scan searches for its place after damage.
const (
	segmentMagic      = "nasd-seg"
	segmentVersion    = 1
	segmentHeaderSize = len(segmentMagic) + 12

	recordMagic      = "nobj"
	recordHeaderSize = len(recordMagic) + id.ObjectSize + 8
)

type salt uint32

var (
	castagnoli   = crc32.MakeTable(crc32.Castagnoli)
	errBadHeader = errors.New("the segment's header is damaged")
)

func recordSize(dataSize int) int { return recordHeaderSize + object.SealedSize(dataSize) }

func appendCRC(header []byte, seed uint32) []byte {
	return binary.BigEndian.AppendUint32(header, crc32.Update(seed, castagnoli, header))
}

func hasCRC(header []byte, seed uint32) bool {
	body := header[:len(header)-4]
	return crc32.Update(seed, castagnoli, body) == binary.BigEndian.Uint32(header[len(body):])
}

func segmentHeader(s salt) []byte {
	header := binary.BigEndian.AppendUint32([]byte(segmentMagic), segmentVersion)
	return appendCRC(binary.BigEndian.AppendUint32(header, uint32(s)), 0)
}

func parseSegmentHeader(header []byte) (salt, error) {
	if len(header) < segmentHeaderSize || string(header[:len(segmentMagic)]) != segmentMagic {
		return 0, errBadHeader
	}
	if !hasCRC(header[:segmentHeaderSize], 0) {
		return 0, errBadHeader
	}
	fields := header[len(segmentMagic):]
	if version := binary.BigEndian.Uint32(fields); version > segmentVersion {
		return 0, fmt.Errorf("segment version %d was %w", version, wire.ErrNewer)
	}
	return salt(binary.BigEndian.Uint32(fields[4:])), nil
}

// recordHeader writes a record's header into the start of buf, and returns it.
func recordHeader(buf []byte, s salt, offset int64, o object.Sealed) []byte {
	header := o.ID.Append(append(buf[:0], recordMagic...))
	return appendCRC(binary.BigEndian.AppendUint32(header, uint32(o.Size)), uint32(s)+uint32(offset))
}

// parseRecordHeader returns the name and size of the object whose record starts b.
func parseRecordHeader(b []byte, s salt, offset int64) (o object.Sealed, ok bool) {
	if len(b) < recordHeaderSize || string(b[:len(recordMagic)]) != recordMagic {
		return o, false
	}
	if !hasCRC(b[:recordHeaderSize], uint32(s)+uint32(offset)) {
		return o, false
	}
	fields := b[len(recordMagic):]
	o.ID = id.ObjectFrom([id.ObjectSize]byte(fields))
	o.Size = int(binary.BigEndian.Uint32(fields[id.ObjectSize:]))
	return o, o.Size > 0 && o.Size <= object.MaxSize
}
