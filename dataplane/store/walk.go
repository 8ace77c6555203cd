package store

import (
	"math"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// Place is a position among the records, which are in the order that they were
// written. An object that is moved or replaced comes up again.
type Place struct {
	Segment segmentID
	Offset  int64
}

// Fields implements wire.Message.
func (p *Place) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.Segment)
	wire.Int(c, 2, &p.Offset)
}

// Resident is an object, and the place from which a walk goes on after it.
type Resident struct {
	Object id.Object
	Next   Place
}

// Names returns the objects alone.
func Names(residents []Resident) []id.Object {
	names := make([]id.Object, len(residents))
	for i, r := range residents {
		names[i] = r.Object
	}
	return names
}

// Task names a walk that carries on after a restart.
type Task byte

// The tasks.
const (
	Sweeping  Task = 'w'
	Scrubbing Task = 's'
)

// Bookmark is how far a walk has got.
type Bookmark struct {
	Place Place
	// Began and End are set for a walk of only what was there when it began.
	Began int64 // in seconds since 1970
	End   segmentID
}

// Fields implements wire.Message.
func (b *Bookmark) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &b.Place)
	wire.Int(c, 2, &b.Began)
	wire.Uint(c, 3, &b.End)
}

// NewWalk returns the start of a walk that ends with the newest segment.
func (s *Store) NewWalk(began int64) Bookmark {
	s.appender.mu.Lock()
	defer s.appender.mu.Unlock()
	return Bookmark{Began: began, End: s.appender.next}
}

// Walk returns up to limit objects from a bookmark on.
func (s *Store) Walk(from Bookmark, limit int) ([]Resident, error) {
	if from.End == 0 {
		from.End = math.MaxUint64
	}
	return s.index.residents(from.Place, from.End, limit)
}

// Bookmark returns a task's bookmark, which is zero at first.
func (s *Store) Bookmark(task Task) (b Bookmark, err error) {
	_, err = disk.Load(s.index.db, []byte{bookmarkTable, byte(task)}, &b)
	return b, err
}

// SetBookmark moves a task's bookmark. A crash may move it back.
func (s *Store) SetBookmark(task Task, b Bookmark) error {
	return s.index.update(func(e *edit) { e.Put([]byte{bookmarkTable, byte(task)}, &b) })
}
