package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
)

// Read fills p with an object's data from offset on, having verified every
// piece that it touches. It returns less only at the object's end.
func (s *Store) Read(_ context.Context, name id.Object, offset int, p []byte) (n int, err error) {
	err = s.withLocation(name, func(at location) error {
		n = max(min(len(p), int(at.Size)-offset), 0)
		if n == 0 {
			return nil
		}
		return s.readVerified(s.segments.readAt, name, at, offset, p[:n])
	})
	return n, err
}

// withLocation calls read with an object's location, and again if the object has
// moved in between. A copy that cannot be read is marked as damaged.
func (s *Store) withLocation(name id.Object, read func(location) error) error {
	var tried location
	var failure error
	for {
		at, found, err := s.index.find(name)
		switch {
		case err != nil:
			return err
		case !found:
			return fmt.Errorf("object %v: %w", name, object.ErrNotFound)
		case at == tried:
			return errors.Join(failure, s.noteDamage(name, at, failure))
		}
		tried = at
		failure = read(at)
		if failure == nil {
			return nil
		}
	}
}

func (s *Store) readVerified(readAt func(segmentID, []byte, int64) error, name id.Object, at location, offset int, p []byte) error {
	size := int(at.Size)
	first := offset / object.PieceSize
	start := first * object.PieceSize
	end := min(object.TableSize(offset+len(p))/object.SumSize*object.PieceSize, size)
	table := at.Offset + int64(recordHeaderSize)

	// Whole pieces are read straight into p.
	pieces := p
	aligned := start == offset && end == offset+len(p)
	if !aligned {
		buf := buffer.Get(end - start)
		defer buf.Release()
		pieces = buf.Bytes
	}
	sums := make([]byte, object.TableSize(len(pieces)))
	if err := readAt(at.Segment, sums, table+int64(first*object.SumSize)); err != nil {
		return err
	}
	if err := readAt(at.Segment, pieces, table+int64(object.TableSize(size)+start)); err != nil {
		return err
	}
	if err := object.Verify(name, first, sums, pieces); err != nil {
		return fmt.Errorf("%s: %w", s.segments.path(at.Segment), err)
	}
	if !aligned {
		copy(p, pieces[offset-start:])
	}
	return nil
}

// readSealed reads a whole object, unverified, into a buffer that the caller must release.
func (s *Store) readSealed(name id.Object, at location) (object.Sealed, *buffer.Buffer, error) {
	buf := buffer.Get(object.SealedSize(int(at.Size)))
	if err := s.segments.readAt(at.Segment, buf.Bytes, at.Offset+int64(recordHeaderSize)); err != nil {
		buf.Release()
		return object.Sealed{}, nil, err
	}
	return object.Sealed{ID: name, Size: int(at.Size), Bytes: buf.Bytes}, buf, nil
}

// Size returns the length of an object, or zero if it cannot be found.
func (s *Store) Size(name id.Object) int {
	at, _, _ := s.index.find(name)
	return int(at.Size)
}
