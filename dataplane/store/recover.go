package store

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/dataplane/object"
)

// replayBatch is how many records one edit of the index takes during recovery.
const replayBatch = 4096

// recover indexes the records past the checkpoint, which with a new index is
// all of them, and returns the number for the next segment. An old segment is
// never appended to, since its tail may be torn.
func (s *Store) recover() (segmentID, error) {
	var checkpoint location
	if _, err := disk.Load(s.index.db, []byte{checkpointTable}, &checkpoint); err != nil {
		return 0, err
	}
	onDisk, err := s.segments.list()
	if err != nil {
		return 0, err
	}
	for _, segment := range onDisk {
		from := location{Segment: segment}
		if segment == checkpoint.Segment {
			from = checkpoint
		}
		if segment >= checkpoint.Segment {
			if err := s.replay(from); err != nil {
				return 0, fmt.Errorf("%s: %w", s.segments.path(segment), err)
			}
		}
	}
	known := s.index.segments()
	for segment, o := range known {
		_, exists := slices.BinarySearch(onDisk, segment)
		if !exists && o.Live > 0 {
			s.log.Error("a segment is missing; its objects must come from other copies", "file", s.segments.path(segment))
			if err := s.index.markSegmentDamaged(segment); err != nil {
				return 0, err
			}
		}
	}
	for _, segment := range onDisk {
		// Compaction had dropped it, but the crash undid the unlink.
		if _, ok := known[segment]; !ok && segment <= checkpoint.Segment {
			if err := s.segments.remove(segment); err != nil {
				return 0, err
			}
		}
	}
	next := slices.Max(append(onDisk, checkpoint.Segment)) + 1
	return next, s.index.db.Sync()
}

type replayed struct {
	record
	intact bool
}

func (s *Store) replay(from location) error {
	f, err := s.disk.FS.Open(s.segments.path(from.Segment))
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil || info.Size() <= from.Offset && from.Offset > 0 {
		return err
	}
	// After a kill, records can be readable and yet not on the disk.
	if err := errors.Join(f.Sync(), disk.SyncDir(s.disk.FS, s.segments.dir)); err != nil {
		return err
	}

	var batch []replayed
	flush := func(end int64) error {
		defer func() { batch = batch[:0] }()
		return s.index.update(func(e *edit) {
			for _, r := range batch {
				// A damaged record's other pieces are still of use, if it is the only copy.
				_, found := e.find(r.name)
				if r.intact || !found {
					e.place(r.name, r.at, nil)
				}
			}
			e.checkpoint(from.Segment, end)
		})
	}
	err = scanSegment(f, from.Offset, info.Size(), func(o object.Sealed, offset int64) error {
		at := location{from.Segment, offset, uint32(o.Size)}
		batch = append(batch, replayed{record{name: o.ID, at: at}, o.Verify() == nil})
		if len(batch) < replayBatch {
			return nil
		}
		return flush(offset + at.length())
	})
	if errors.Is(err, errBadHeader) {
		return s.setAside(from.Segment)
	}
	if err != nil {
		return err
	}
	return flush(max(info.Size(), 1))
}

// setAside deals with a segment whose header is unreadable. A crash before its
// first sync leaves one, but so does damage, so unless the index knows it the
// file is kept under another name for the operator.
func (s *Store) setAside(segment segmentID) error {
	path := s.segments.path(segment)
	if _, known := s.index.segments()[segment]; known {
		s.log.Error("a segment's header is damaged; its newest objects cannot be found", "file", path)
		return nil
	}
	s.log.Warn("setting aside a segment that has no valid header, as after a power cut", "file", path+".unreadable")
	if err := s.disk.FS.Rename(path, path+".unreadable"); err != nil {
		return err
	}
	return s.index.update(func(e *edit) { e.checkpoint(segment, 1) })
}

// scanSegment visits the whole records between two offsets, searching past
// anything else. The objects are unverified, and valid only during the visit.
func scanSegment(f io.ReaderAt, offset, size int64, visit func(o object.Sealed, offset int64) error) error {
	header := make([]byte, segmentHeaderSize)
	n, err := f.ReadAt(header, 0)
	if n < len(header) && !errors.Is(err, io.EOF) && err != nil {
		return err
	}
	salt, err := parseSegmentHeader(header[:n])
	if err != nil {
		return err
	}
	offset = max(offset, int64(segmentHeaderSize))
	in := bufio.NewReaderSize(io.NewSectionReader(f, offset, size-offset), 256<<10)
	for size-offset > int64(recordHeaderSize) {
		head, err := in.Peek(recordHeaderSize)
		if err != nil {
			return err
		}
		o, ok := parseRecordHeader(head, salt, offset)
		if !ok || int64(recordSize(o.Size)) > size-offset {
			ahead, _ := in.Peek(in.Buffered())
			skip := 1 + bytes.Index(ahead[1:], []byte(recordMagic))
			if skip == 0 {
				skip = len(ahead) - len(recordMagic)
			}
			skip, _ = in.Discard(skip)
			offset += int64(skip)
			continue
		}
		buf := buffer.Get(recordSize(o.Size))
		_, err = io.ReadFull(in, buf.Bytes)
		if err == nil {
			o.Bytes = buf.Bytes[recordHeaderSize:]
			err = visit(o, offset)
		}
		buf.Release()
		if err != nil {
			return err
		}
		offset += int64(recordSize(o.Size))
	}
	return nil
}
