package store

import (
	"errors"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/coordination/id"
)

var errNotResident = errors.New("not in the page cache")

// ReadResident is Read for data that the kernel has in memory. It reports whether it could fill p.
func (s *Store) ReadResident(name id.Object, offset int, p []byte) bool {
	at, found, err := s.index.find(name)
	if err != nil || !found || offset+len(p) > int(at.Size) {
		return false
	}
	return s.readVerified(s.segments.readResident, name, at, offset, p) == nil // Read deals with damage.
}

func (s *segments) readResident(segment segmentID, p []byte, offset int64) error {
	f, err := s.acquire(segment)
	if err != nil {
		return err
	}
	defer s.release(f)
	if fd := f.Fd(); fd != vfs.InvalidFd {
		if n, _ := unix.Preadv2(int(fd), [][]byte{p}, offset, unix.RWF_NOWAIT); n == len(p) {
			return nil
		}
	}
	return errNotResident
}

// dropFromPageCache asks that the next read of a synced range come from the disk.
func dropFromPageCache(f vfs.File, offset, length int64) {
	if fd := f.Fd(); fd != vfs.InvalidFd {
		_ = unix.Fadvise(int(fd), offset, length, unix.FADV_DONTNEED) // It is only advice.
	}
}

// startWriteback sets the disk to work on a range ahead of its sync, which still reports any failure.
// It leaves out the last page, which the next record shares.
func startWriteback(f vfs.File, offset, length int64) {
	if fd := f.Fd(); fd != vfs.InvalidFd {
		_ = unix.SyncFileRange(int(fd), offset, length-(offset+length)%int64(unix.Getpagesize()), unix.SYNC_FILE_RANGE_WRITE)
	}
}
