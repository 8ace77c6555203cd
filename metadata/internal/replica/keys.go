package replica

import (
	"encoding/binary"

	"github.com/nasd-project/nasd/coordination/id"
)

// A replica's keys are 'r', the rank and one of these.
type table byte

const (
	appliedTable    table = 'a' // -> applied
	divergenceTable table = 'd' // -> Divergence, if there has been one
	entryTable      table = 'e' // index -> storedEntry
	hardStateTable  table = 'h' // -> hardState
	truncatedTable  table = 't' // -> position of the last entry dropped
)

type keyspace id.Rank

func (s keyspace) table(t table) []byte {
	return append(binary.BigEndian.AppendUint32(append(make([]byte, 0, 14), 'r'), uint32(s)), byte(t))
}

func (s keyspace) entry(index uint64) []byte {
	return binary.BigEndian.AppendUint64(s.table(entryTable), index)
}

func (s keyspace) span() (start, end []byte) { return s.table(0), s.table(0xff) }
