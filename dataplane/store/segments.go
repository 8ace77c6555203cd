package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/nasd-project/nasd/coordination/disk"
)

const (
	segmentSuffix = ".seg"
	maxOpenFiles  = 256
)

// segmentID numbers the segments in the order that they were written, from 1.
type segmentID uint64

// segments is the directory of segment files, with a bounded set open for reading.
type segments struct {
	files vfs.FS
	dir   string

	// mu guards open, and the users of each file.
	mu   sync.Mutex
	open map[segmentID]*segmentFile
}

type segmentFile struct {
	vfs.File
	users int // the map counts as one
}

func openSegments(d *disk.Disk) (*segments, error) {
	s := &segments{files: d.FS, dir: d.Path("objects"), open: map[segmentID]*segmentFile{}}
	return s, disk.MakeDir(d.FS, s.dir)
}

func (s *segments) path(segment segmentID) string {
	return s.files.PathJoin(s.dir, fmt.Sprintf("%012d%s", segment, segmentSuffix))
}

// list returns the segments on disk, oldest first.
func (s *segments) list() (found []segmentID, err error) {
	names, err := s.files.List(s.dir)
	for _, name := range names {
		if digits, ok := strings.CutSuffix(name, segmentSuffix); ok {
			if number, err := strconv.ParseUint(digits, 10, 64); err == nil {
				found = append(found, segmentID(number))
			}
		}
	}
	slices.Sort(found)
	return found, err
}

// readAt fills p from a segment.
func (s *segments) readAt(segment segmentID, p []byte, offset int64) error {
	f, err := s.acquire(segment)
	if err != nil {
		return err
	}
	defer s.release(f)
	if n, err := f.ReadAt(p, offset); n < len(p) {
		return fmt.Errorf("read %s at %d: %w", s.path(segment), offset, err)
	}
	return nil
}

func (s *segments) acquire(segment segmentID) (*segmentFile, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f, ok := s.open[segment]
	if !ok {
		file, err := s.files.Open(s.path(segment))
		if err != nil {
			return nil, err
		}
		for victim := range s.open { // Map order picks one at random.
			if len(s.open) < maxOpenFiles {
				break
			}
			s.forget(victim)
		}
		f = &segmentFile{File: file, users: 1}
		s.open[segment] = f
	}
	f.users++
	return f, nil
}

func (s *segments) release(f *segmentFile) {
	s.mu.Lock()
	last := f.unuse()
	s.mu.Unlock()
	if last {
		_ = f.Close() // It was only read.
	}
}

func (f *segmentFile) unuse() (last bool) {
	f.users--
	return f.users == 0
}

// forget takes a segment from the open set. Its last user closes it. It needs s.mu.
func (s *segments) forget(segment segmentID) {
	if f, ok := s.open[segment]; ok {
		delete(s.open, segment)
		if f.unuse() {
			_ = f.Close() // It was only read.
		}
	}
}

func (s *segments) remove(segment segmentID) error {
	// Closing the last descriptor frees the blocks, which is slow. Holding one
	// keeps that outside the lock.
	if f, err := s.acquire(segment); err == nil {
		defer s.release(f)
	}
	if err := s.files.Remove(s.path(segment)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(segment)
	return nil
}

func (s *segments) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for segment := range s.open {
		s.forget(segment)
	}
}
