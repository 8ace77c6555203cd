package disk

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const stagedTableSize = 64 << 20

// Replacement is new contents for spans of keys, of any size. They are staged
// in files, and take effect in one durable step. It is for one goroutine at a
// time, and its first failure sticks.
type Replacement struct {
	db    *DB
	paths []string
	table *sstable.Writer
	// What the open table replaces, and how much it holds.
	start, end []byte
	size       int
	err        error
}

// Replace starts a replacement, which the caller must discard in the end.
func (db *DB) Replace() *Replacement {
	return &Replacement{db: db, err: db.options.FS.MkdirAll(db.staging, 0o700)}
}

// Span starts on the keys from start up to end, which no other span may overlap.
func (r *Replacement) Span(start, end []byte) {
	r.closeTable()
	if r.err != nil {
		return
	}
	files := r.db.options.FS
	path := files.PathJoin(r.db.staging, fmt.Sprint(r.db.tables.Add(1), ".sst"))
	var f vfs.File
	f, r.err = files.Create(path, vfs.WriteCategoryUnspecified)
	if r.err == nil {
		r.table = sstable.NewWriter(objstorageprovider.NewFileWritable(f), r.db.options.MakeWriterOptions(0, r.db.TableFormat()))
		r.paths = append(r.paths, path)
		r.start, r.end = start, end
		r.size = 0
	}
}

// Set adds the span's next key.
func (r *Replacement) Set(key, value []byte) {
	if r.err == nil && (bytes.Compare(key, r.start) < 0 || bytes.Compare(key, r.end) >= 0) {
		r.err = fmt.Errorf("key %x is outside its span", key)
	}
	if r.size >= stagedTableSize { // The open table ends here, and another takes the rest of the span.
		end := r.end
		r.end = bytes.Clone(key)
		r.Span(r.end, end)
	}
	r.size += len(key) + len(value)
	if r.err == nil {
		r.err = r.table.Set(key, value)
	}
}

// closeTable adds the range deletion, which spares the keys of its own table.
func (r *Replacement) closeTable() {
	if r.table != nil {
		r.err = cmp.Or(r.err, errors.Join(r.table.DeleteRange(r.start, r.end), r.table.Close()))
		r.table = nil
	}
}

// Err returns the first failure.
func (r *Replacement) Err() error { return r.err }

// Apply makes the change.
func (r *Replacement) Apply() error {
	r.closeTable()
	if r.err != nil {
		return r.err
	}
	return r.db.Ingest(context.Background(), r.paths)
}

// Discard removes whatever is still staged.
func (r *Replacement) Discard() {
	r.closeTable()
	for _, path := range r.paths {
		_ = r.db.options.FS.Remove(path) // Apply has taken it, or the next start will.
	}
}
