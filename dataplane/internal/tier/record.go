package tier

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"
	"math"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
)

const (
	// magic holds the format's version. A cache is never migrated: a record of any other is dropped.
	magic      = 0x6e630001
	headerSize = 4 + id.ObjectSize + 4*4 + 2*4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// header comes before a block's data, and ends with a checksum of itself.
type header struct {
	key    cache.Key
	length int
	cost   float64
	sum    uint32 // of the data
}

func (h header) encode() []byte {
	b := h.key.Object.Append(binary.BigEndian.AppendUint32(make([]byte, 0, headerSize), magic))
	cost := math.Float32bits(float32(h.cost))
	for _, word := range []uint32{uint32(h.key.Offset), uint32(h.key.Size), uint32(h.length), cost, h.sum} {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func decodeHeader(b [headerSize]byte) (h header, sound bool) {
	word := func(i int) uint32 { return binary.BigEndian.Uint32(b[4+id.ObjectSize+4*i:]) }
	h = header{
		key:    cache.Key{Object: id.ObjectFrom([id.ObjectSize]byte(b[4:])), Offset: int(word(0)), Size: int(word(1))},
		length: int(word(2)),
		cost:   float64(math.Float32frombits(word(3))),
		sum:    word(4),
	}
	return h, bytes.Equal(h.encode(), b[:]) && h.length > 0 && h.length <= min(h.key.Size, cache.MaxBlock) && h.cost >= 0
}

func readHeader(file io.ReaderAt, at int64) (header, bool) {
	var b [headerSize]byte
	if _, err := file.ReadAt(b[:], at); err != nil {
		return header{}, false
	}
	return decodeHeader(b)
}
