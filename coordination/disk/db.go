package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/nasd-project/nasd/coordination/wire"
)

// formatKey sorts before every key of a database's user.
var formatKey = []byte("\x00format")

// DBOptions describes a database.
type DBOptions struct {
	Name      string // of its directory
	Format    uint32 // the version of its keys and values
	CacheSize int64  // bytes of blocks and memtables together
}

// DB is a Pebble database that stops for good at its first failed write: after
// a failed sync the kernel may have dropped the dirty pages, so a later sync
// that succeeds proves nothing.
type DB struct {
	*pebble.DB
	options *pebble.Options
	staging string // for the tables of a Replacement
	tables  atomic.Uint64
	failure atomic.Pointer[error]
}

// OpenDB opens or creates a database, and refuses one of a newer format.
func (d *Disk) OpenDB(o DBOptions) (*DB, error) {
	dir := d.Path(o.Name)
	if err := MakeDir(d.FS, dir); err != nil {
		return nil, err
	}
	log := pebbleLog{d.log.With("db", o.Name)}
	options := &pebble.Options{
		FS:                    walFS{d.FS},
		Logger:                log,
		CacheSize:             o.CacheSize,
		MemTableSize:          uint64(d.Scale(128, 1<<20, max(o.CacheSize/8, 1<<20))),
		FormatMajorVersion:    pebble.FormatWALSyncChunks,
		L0StopWritesThreshold: 24,
		// Bursts fill memtables faster than two cores flush them.
		MemTableStopWritesThreshold: 3,
		EventListener: &pebble.EventListener{
			// The read that met the damage fails; by default the process would.
			DataCorruption: func(info pebble.DataCorruptionInfo) { log.Errorf("%s", info) },
		},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	raw, err := pebble.Open(dir, options)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", dir, err)
	}
	options.EnsureDefaults()
	db := &DB{DB: raw, options: options, staging: d.FS.PathJoin(dir, "incoming")}
	if err := errors.Join(db.checkFormat(o.Format), d.FS.RemoveAll(db.staging)); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", dir, err), db.Close())
	}
	return db, nil
}

func (db *DB) checkFormat(known uint32) error {
	value, closer, err := db.Get(formatKey)
	if errors.Is(err, pebble.ErrNotFound) {
		return db.Set(formatKey, binary.BigEndian.AppendUint32(nil, known), pebble.Sync)
	}
	if err != nil {
		return err
	}
	defer closer.Close()
	if len(value) != 4 {
		return wire.ErrMalformed
	}
	if found := binary.BigEndian.Uint32(value); found > known {
		return fmt.Errorf("format %d was %w", found, wire.ErrNewer)
	}
	return nil
}

// Commit applies a batch and closes it.
func (db *DB) Commit(batch *pebble.Batch, options *pebble.WriteOptions) (err error) {
	if failure := db.failure.Load(); failure != nil {
		return *failure
	}
	defer func() {
		// Pebble reports a failed log write by panicking with the error.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("write to the database: %v", cause)
		}
		if err != nil {
			db.failure.CompareAndSwap(nil, &err)
		}
	}()
	if err := batch.Commit(options); err != nil {
		return err
	}
	return batch.Close()
}

// Sync makes every commit so far durable, without holding up the next.
func (db *DB) Sync() error {
	batch := db.NewBatch()
	must(batch.LogData(nil, nil))
	return db.Commit(batch, pebble.Sync)
}

// Close closes a healthy database. A failed one may hold Pebble's own locks,
// and is left for the process's exit.
func (db *DB) Close() error {
	if failure := db.failure.Load(); failure != nil {
		return *failure
	}
	return db.DB.Close()
}

// Load decodes the value of key into m, which must hold no byte slices, and
// reports whether there was one.
func Load(from pebble.Reader, key []byte, m wire.Message) (bool, error) {
	value, closer, err := from.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer closer.Close()
	return true, wire.Decode(value, m)
}

// Writer adds to a batch. Pebble's batch methods fail only when the batch is
// corrupt in memory, so its methods return no errors.
type Writer struct {
	*pebble.Batch
	scratch []byte
}

// Put stores the encoding of m.
func (w *Writer) Put(key []byte, m wire.Message) {
	w.scratch = wire.Append(w.scratch[:0], m)
	w.PutBytes(key, w.scratch)
}

// PutBytes stores value.
func (w *Writer) PutBytes(key, value []byte) { must(w.Set(key, value, nil)) }

// Remove deletes key.
func (w *Writer) Remove(key []byte) { must(w.Delete(key, nil)) }

// RemoveRange deletes the keys from start up to, but not including, end.
func (w *Writer) RemoveRange(start, end []byte) { must(w.DeleteRange(start, end, nil)) }

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Scan visits the keys from start up to end, until visit returns false. The
// slices are valid only during the visit.
func Scan(from pebble.Reader, start, end []byte, visit func(key, value []byte) bool) error {
	iter, err := from.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end})
	if err != nil {
		return err
	}
	for iter.First(); iter.Valid(); iter.Next() {
		if value, err := iter.ValueAndErr(); err != nil || !visit(iter.Key(), value) {
			break
		}
	}
	return iter.Close()
}

type pebbleLog struct{ *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any)  { l.Debug(fmt.Sprintf(format, args...)) }
func (l pebbleLog) Errorf(format string, args ...any) { l.Error(fmt.Sprintf(format, args...)) }
func (l pebbleLog) Fatalf(format string, args ...any) { panic(fmt.Errorf(format, args...)) }
