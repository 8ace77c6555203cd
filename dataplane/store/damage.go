package store

import (
	"fmt"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
)

// A damaged copy stays readable, for its sound pieces, until a Put replaces it.

func (s *Store) noteDamage(name id.Object, at location, cause error) error {
	if known, err := disk.Load(s.index.db, objectKey(damagedTable, name), &location{}); known || err != nil {
		return err
	}
	s.log.Error("a copy of an object is damaged", "inode", name.Inode, "error", cause)
	return s.index.markDamaged(name, at)
}

func (x *index) markDamaged(name id.Object, at location) error {
	return x.update(func(e *edit) {
		if now, _ := e.find(name); now == at {
			e.Put(objectKey(damagedTable, name), &at)
		}
	})
}

func (x *index) markSegmentDamaged(segment segmentID) error {
	from := Place{Segment: segment}
	for {
		residents, err := x.residents(from, segment+1, replayBatch)
		if err != nil || len(residents) == 0 {
			return err
		}
		err = x.update(func(e *edit) {
			for _, r := range residents {
				at, _ := e.find(r.Object)
				e.Put(objectKey(damagedTable, r.Object), &at)
			}
		})
		if err != nil {
			return err
		}
		from = residents[len(residents)-1].Next
	}
}

// clearDamage removes a mark only if there is one, because a tombstone for every object would slow Damaged.
func (e *edit) clearDamage(name id.Object) {
	key := objectKey(damagedTable, name)
	if marked, err := disk.Load(e.Batch, key, &location{}); marked || err != nil {
		e.Remove(key)
	}
}

// Damaged visits the objects whose copy here is known to be bad, until visit returns false.
func (s *Store) Damaged(visit func(Entry) bool) error {
	return s.index.entries([]byte{damagedTable}, []byte{damagedTable + 1}, visit)
}

// Has reports whether the store has a copy that is not known to be bad.
func (s *Store) Has(name id.Object) (bool, error) {
	if _, found, err := s.index.find(name); !found || err != nil {
		return false, err
	}
	damaged, err := disk.Load(s.index.db, objectKey(damagedTable, name), &location{})
	return !damaged && err == nil, err
}

// Verify reads an object from the disk itself, and returns its size. It checks
// the headers too, without which the index could not be rebuilt.
func (s *Store) Verify(name id.Object) (size int, err error) {
	err = s.withLocation(name, func(at location) error {
		size = int(at.Size)
		if err := s.verifyRecord(name, at); err != nil {
			return fmt.Errorf("%s: %w", s.segments.path(at.Segment), err)
		}
		return nil
	})
	return size, err
}

func (s *Store) verifyRecord(name id.Object, at location) error {
	f, err := s.segments.acquire(at.Segment)
	if err != nil {
		return err
	}
	defer s.segments.release(f)
	dropFromPageCache(f, at.Offset, at.length())
	header := make([]byte, segmentHeaderSize)
	record := buffer.Get(int(at.length()))
	defer record.Release()
	if err := s.segments.readAt(at.Segment, header, 0); err != nil {
		return err
	}
	if err := s.segments.readAt(at.Segment, record.Bytes, at.Offset); err != nil {
		return err
	}
	salt, err := parseSegmentHeader(header)
	if err != nil {
		s.appender.seal(at.Segment) // The mended copy must go elsewhere.
		return err
	}
	o, ok := parseRecordHeader(record.Bytes, salt, at.Offset)
	o.Bytes = record.Bytes[recordHeaderSize:]
	if !ok || o.ID != name || o.Size != int(at.Size) {
		return fmt.Errorf("the header of object %v: %w", name, object.ErrCorrupt)
	}
	return o.Verify()
}
