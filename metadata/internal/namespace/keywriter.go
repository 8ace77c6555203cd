package namespace

import (
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/wire"
)

// keyWriter is the only way to change a key of the namespace, so whatever must
// hear of every change is told here: the inode cache, and a migration that is
// copying the rank's keys. No other file may touch the Pebble batch.
type keyWriter struct {
	db          *disk.DB
	pebbleBatch disk.Writer

	cache  *inodeCache
	number batchNumber // of the state that the batch will make

	export   *Export // nil unless a migration is copying
	exported []key   // the changed keys that it may need
}

// newKeyWriter starts the batch that follows a state. It can fix the export now,
// because an export reads nothing until a batch that began after it is committed.
func newKeyWriter(db *disk.DB, last *readState, export *Export) keyWriter {
	return keyWriter{
		db:          db,
		pebbleBatch: disk.Writer{Batch: db.NewIndexedBatch()},
		cache:       last.cache,
		number:      last.number + 1,
		export:      export,
	}
}

// source returns the database as it will be after the changes so far.
func (w *keyWriter) source() pebble.Reader { return w.pebbleBatch.Batch }

func (w *keyWriter) put(k key, m wire.Message) {
	w.changing(k)
	w.pebbleBatch.Put(k, m)
}

func (w *keyWriter) putBytes(k key, value []byte) {
	w.changing(k)
	w.pebbleBatch.PutBytes(k, value)
}

func (w *keyWriter) remove(k key) {
	w.changing(k)
	w.pebbleBatch.Remove(k)
}

// removeRange deletes the keys from start up to end, and tells nobody which they
// were. So it takes only stored results, which nothing caches, and which a
// migration's target expires by itself.
func (w *keyWriter) removeRange(start, end key) {
	if start.portable().table() != resultTable || end.portable().table() != resultTable {
		panic("namespace: only results may be deleted by range")
	}
	w.pebbleBatch.RemoveRange(start, end)
}

// changing is called before each change to a single key.
func (w *keyWriter) changing(k key) {
	p := k.portable()
	if p.is(attrPart) {
		w.cache.invalidate(p.inode(), w.number)
	}
	if w.export != nil && p.table().migrates() {
		w.exported = append(w.exported, slices.Clone(k))
	}
}

// commit writes the batch without a sync, and has publish show it to queries.
// The export must hear of the keys only after that, as Export.watch explains.
func (w *keyWriter) commit(publish func()) error {
	if err := w.db.Commit(w.pebbleBatch.Batch, pebble.NoSync); err != nil {
		return err
	}
	publish()
	if w.export != nil {
		w.export.watch(w.exported)
	}
	return nil
}

// LogWriter adds the Raft log's own keys to a batch, so that a crash keeps them
// and the commands' effects together or not at all. It refuses the namespace's keys.
type LogWriter struct{ pebbleBatch *disk.Writer }

// LogWriter returns a writer that is good until Commit.
func (b *Batch) LogWriter() LogWriter { return LogWriter{&b.out.pebbleBatch} }

// Put stores the encoding of m.
func (w LogWriter) Put(k []byte, m wire.Message) {
	mustBeOutside(k, k)
	w.pebbleBatch.Put(k, m)
}

// RemoveRange deletes the keys from start up to, but not including, end.
func (w LogWriter) RemoveRange(start, end []byte) {
	mustBeOutside(start, end)
	w.pebbleBatch.RemoveRange(start, end)
}

func mustBeOutside(first, last []byte) {
	if first[0] <= keyPrefix && keyPrefix <= last[0] {
		panic("namespace: a LogWriter was given a key of the namespace")
	}
}
