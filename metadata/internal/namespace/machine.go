package namespace

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// Machine is one replica of a rank's namespace.
type Machine struct {
	db        *disk.DB
	keys      keyspace
	export    atomic.Pointer[Export]
	unblocked atomic.Pointer[chan struct{}]

	mu   sync.Mutex
	view *view
}

// state is the part of the namespace that is also kept in memory.
type state struct {
	ledger Ledger
	heads  map[id.Node]metadata.Standing
	loans  map[uint64]loan
	lent   map[id.Inode]bool
	// answered has the keys of the results of the even period and of the odd one. Queries must not use it.
	answered [2]*filter
}

// view is the whole namespace after some batch. Nothing in it changes.
type view struct {
	state
	snapshot *pebble.Snapshot
	number   generation
	recent   *recent
	users    atomic.Int32
}

// Open loads a rank's namespace, which is empty if db has never held it.
func Open(db *disk.DB, rank id.Rank) (*Machine, error) {
	m := &Machine{db: db, keys: keyspace{rank: rank}}
	m.unblocked.Store(new(make(chan struct{})))
	return m, m.Reload()
}

// Reload reads the state again, after a Raft snapshot has replaced it.
func (m *Machine) Reload() error {
	r := reader{from: m.db, keys: m.keys, state: state{heads: map[id.Node]metadata.Standing{}}}
	r.load(m.keys.table(ledgerTable), &r.ledger)
	r.scanAll(m.keys.table(headTable), func(_ key, value []byte) bool {
		var s metadata.Standing
		ok := r.decode(value, &s)
		r.heads[s.Head] = s
		return ok
	})
	r.filterResults()
	loans := map[uint64]loan{}
	r.scanAll(m.keys.table(loanTable), func(k key, value []byte) bool {
		var l loan
		ok := r.decode(value, &l)
		loans[k.lastNumber()] = l
		return ok
	})
	r.setLoans(loans)
	if r.err != nil {
		return fmt.Errorf("load rank %d: %w", m.keys.rank, r.err)
	}
	m.publish(&view{state: r.state, recent: new(recent)})
	return nil
}

// Close releases the machine. No call may be in progress or follow.
func (m *Machine) Close() { m.view.release() }

func (m *Machine) publish(next *view) {
	next.snapshot = m.db.NewSnapshot()
	next.users.Store(1)
	m.mu.Lock()
	old := m.view
	m.view = next
	m.mu.Unlock()
	if old != nil {
		old.release()
	}
}

func (m *Machine) acquire() *view {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.view.users.Add(1)
	return m.view
}

func (v *view) release() {
	if v.users.Add(-1) == 0 {
		_ = v.snapshot.Close() // It cannot fail.
	}
}

func (m *Machine) reader(v *view) *reader {
	return &reader{from: v.snapshot, keys: m.keys, state: v.state, view: v}
}

// read runs a function against the latest view.
func (m *Machine) read(f func(*reader)) error {
	v := m.acquire()
	defer v.release()
	r := m.reader(v)
	f(r)
	return r.err
}

func (m *Machine) latest() *view {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view
}

// Ledger returns the rank's counters.
func (m *Machine) Ledger() Ledger { return m.latest().ledger }

// Heads returns what the rank knows of each head. The map must not be changed.
func (m *Machine) Heads() map[id.Node]metadata.Standing { return m.latest().heads }

// Unblocked is closed when a request that now gets ErrBusy may no longer.
func (m *Machine) Unblocked() <-chan struct{} { return *m.unblocked.Load() }

// Batch is a run of commands that become visible together.
type Batch struct {
	reader
	disk.Writer
	machine   *Machine
	charges   metadata.Usages // still to be added to the usage table
	unblocked bool            // a loan or a freeze has ended

	// The command being applied.
	now     metadata.Time
	full    bool
	request *metadata.Request
	reply   *metadata.Reply
}

// Begin starts a batch. Only one may be open at a time.
func (m *Machine) Begin() *Batch {
	batch, s := m.db.NewIndexedBatch(), m.latest().state
	s.ledger.Unused = slices.Clone(s.ledger.Unused)
	return &Batch{
		reader:  reader{from: batch, keys: m.keys, state: s, changed: map[id.Inode]inode{}},
		Writer:  disk.Writer{Batch: batch},
		machine: m,
	}
}

// flush writes the changed inodes. A command that scans their keys must call it,
// because replicas cut the log into batches at different places.
func (b *Batch) flush() {
	for ino, n := range b.changed {
		if k := b.keys.part(ino, attrPart); n.Links == 0 {
			b.Remove(k)
		} else {
			b.Put(k, &n)
		}
	}
	clear(b.changed)
}

// Commit makes the batch visible. It does not sync: the commands are durable
// in the Raft log. After an error the replies are void and the machine must
// not be used, as it would diverge from its peers.
func (b *Batch) Commit() error {
	b.flushCharges()
	if b.err != nil {
		return fmt.Errorf("apply to rank %d: %w", b.keys.rank, b.err)
	}
	b.flush()
	b.Put(b.keys.table(ledgerTable), &b.ledger)
	m, export := b.machine, b.machine.export.Load()
	last := m.latest()
	next := &view{state: b.state, number: last.number + 1, recent: last.recent}
	var written []key
	for k := range b.written {
		if k.portable().is(attrPart) {
			next.recent.forget(k.portable().inode(), next.number)
		}
		if export != nil {
			written = append(written, slices.Clone(k))
		}
	}
	if err := m.db.Commit(b.Batch, pebble.NoSync); err != nil {
		return err
	}
	m.publish(next)
	if export != nil {
		export.watch(written)
	}
	if b.unblocked {
		close(*m.unblocked.Swap(new(make(chan struct{}))))
	}
	return nil
}

// written yields the single keys of the namespace that the batch changes. No range that is deleted has an inode's.
func (b *Batch) written(yield func(key) bool) {
	prefix := b.keys.local(nil)
	for ops := b.Reader(); ; {
		kind, k, _, more, _ := ops.Next() // A batch that was built here is well formed.
		if !more || kind != pebble.InternalKeyKindRangeDelete && bytes.HasPrefix(k, prefix) && !yield(k) {
			return
		}
	}
}
