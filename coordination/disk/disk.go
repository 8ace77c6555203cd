// Package disk is a node's local storage: the file system under its data
// directory, the space left on it, and the Pebble databases kept there.
//
// All durable state goes through one vfs.FS, so tests can fail its calls and
// drop its unsynced writes.
//
// Locking: a Disk and a DB are safe for concurrent use. A Writer is not.
package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Disk is one data directory.
type Disk struct {
	FS    vfs.FS
	dir   string
	log   *slog.Logger
	space space
}

// Open creates dir if it is missing and measures its file system.
func Open(files vfs.FS, dir string, log *slog.Logger) (*Disk, error) {
	if err := MakeDir(files, dir); err != nil {
		return nil, err
	}
	usage, err := files.GetDiskUsage(dir)
	if err != nil {
		return nil, fmt.Errorf("measure the free space of %s: %w", dir, err)
	}
	d := &Disk{dir: dir, log: log}
	d.space.total = int64(usage.TotalBytes)
	// The wrapper repeats a write that met ENOSPC, and never a sync.
	d.FS = vfs.OnDiskFull(files, d.dropBallast)
	d.space.files = files
	return d, nil
}

// Path returns the path of a file in the data directory.
func (d *Disk) Path(name string) string { return d.FS.PathJoin(d.dir, name) }

// MakeDir durably creates a private directory and its missing parents.
func MakeDir(files vfs.FS, dir string) error {
	if _, err := files.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := files.PathDir(dir)
	if parent != dir {
		if err := MakeDir(files, parent); err != nil {
			return err
		}
	}
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return SyncDir(files, parent)
}

// SyncDir makes the names in dir durable.
func SyncDir(files vfs.FS, dir string) error {
	f, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
