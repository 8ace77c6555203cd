package disk

import (
	"errors"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A sync that makes a file longer must write its inode too, and takes twice as long as one that
// overwrites. So while a write-ahead log grows by small syncs, zeros are laid ahead of it, which
// Pebble reads as its end.
const (
	smallSync = 16 << 10
	zeroStep  = 256 << 10
)

// zeroPage is written one at a time, as a larger write gets larger pages, which cost more to sync.
var zeroPage [4096]byte

// walFS is the file system of a Pebble database.
type walFS struct{ vfs.FS }

func (fs walFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := fs.FS.Create(name, category)
	if err != nil || !strings.HasSuffix(name, ".log") {
		return f, err
	}
	return &wal{File: f}, nil
}

func (fs walFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := fs.FS.ReuseForWrite(old, name, category)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &wal{File: f, length: info.Size()}, nil
}

// wal is used by one goroutine at a time.
type wal struct {
	vfs.File
	written, synced, length int64
}

func (w *wal) Write(p []byte) (int, error) {
	n, err := w.File.Write(p)
	w.written += int64(n)
	return n, err
}

func (w *wal) SyncData() error {
	if w.written-w.synced < smallSync && w.written > w.length {
		w.layZeros()
	}
	w.synced = w.written
	return w.File.SyncData()
}

func (w *wal) layZeros() {
	const page = int64(len(zeroPage))
	w.length = w.written
	for w.length < w.written+zeroStep {
		n, err := w.WriteAt(zeroPage[w.length%page:], w.length)
		w.length += int64(n)
		if err != nil {
			return // The log is whole without them.
		}
	}
}
