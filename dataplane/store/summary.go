package store

import (
	"cmp"
	"encoding/binary"
	"iter"

	"github.com/cespare/xxhash/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// Summary stands for the names of a group's objects. Two stores with the same
// summary hold the same objects, in whatever order they got them.
type Summary struct{ Count, Digest uint64 }

// Fields implements wire.Message.
func (s *Summary) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &s.Count)
	wire.Uint(c, 2, &s.Digest)
}

func groupKey(group id.Group) []byte {
	return binary.BigEndian.AppendUint32([]byte{groupTable}, uint32(group))
}

func (x *index) loadSummaries() error {
	var bad error
	err := disk.Scan(x.db, groupKey(0), groupKey(id.Groups), func(key, value []byte) bool {
		var s Summary
		bad = wire.Decode(value, &s)
		x.setSummary(id.Group(binary.BigEndian.Uint32(key[1:])), s)
		return bad == nil
	})
	return cmp.Or(err, bad)
}

func (x *index) setSummary(group id.Group, s Summary) {
	x.objects += s.Count - x.summaries[group].Count
	x.summaries[group] = s
}

func (x *index) count() uint64 {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.objects
}

// summarise adds an object to its group's summary, or takes it away.
func (e *edit) summarise(name id.Object, change int) {
	s, ok := e.summaries[name.Group]
	if !ok {
		s = e.index.summaries[name.Group]
	}
	e.summaries[name.Group] = Summary{s.Count + uint64(change), s.Digest ^ xxhash.Sum64(name.Append(nil))}
}

// Summaries yields the groups that have objects, in order, and holds up no put.
func (s *Store) Summaries() iter.Seq2[id.Group, Summary] {
	return func(yield func(id.Group, Summary) bool) {
		var part [1024]Summary
		for first := id.Group(0); first < id.Groups; first += id.Group(len(part)) {
			s.index.mu.Lock()
			copy(part[:], s.index.summaries[first:])
			s.index.mu.Unlock()
			for i := range part {
				if part[i].Count > 0 && !yield(first+id.Group(i), part[i]) {
					return
				}
			}
		}
	}
}

// Entry is an object and the size of its data.
type Entry struct {
	Object id.Object
	Size   uint32
}

// Fields implements wire.Message.
func (e *Entry) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &e.Object)
	wire.Uint(c, 2, &e.Size)
}

// List visits the objects of a group, until visit returns false.
func (s *Store) List(group id.Group, visit func(Entry) bool) error {
	return s.index.entries(locationKey(id.Object{Group: group}), locationKey(id.Object{Group: group + 1}), visit)
}

func (x *index) entries(start, end []byte, visit func(Entry) bool) error {
	var bad error
	err := disk.Scan(x.db, start, end, func(key, value []byte) bool {
		var at location
		bad = wire.Decode(value, &at)
		return bad == nil && visit(Entry{id.ObjectFrom([id.ObjectSize]byte(key[1:])), at.Size})
	})
	return cmp.Or(err, bad)
}
