package namespace

import (
	"fmt"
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

	mu      sync.Mutex // guards current
	current *readState
}

// state is the part of the namespace that is also kept in memory.
type state struct {
	ledger Ledger
	heads  map[id.Node]metadata.Standing
	loans  map[uint64]loan
	lent   map[id.Inode]bool // the inodes of all the loans
	// resultFilters has the keys of the results of the even period and of the odd one.
	// A batch changes them in place, so queries must not use them.
	resultFilters [2]*filter
}

// readState is the whole namespace after some batch, for queries. Nothing in it changes.
type readState struct {
	state
	snapshot *pebble.Snapshot
	number   batchNumber
	cache    *inodeCache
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
	m.publish(&readState{state: r.state, cache: new(inodeCache)})
	return nil
}

// Close releases the machine. No call may be in progress or follow.
func (m *Machine) Close() { m.current.release() }

func (m *Machine) publish(next *readState) {
	next.snapshot = m.db.NewSnapshot()
	next.users.Store(1)
	m.mu.Lock()
	old := m.current
	m.current = next
	m.mu.Unlock()
	if old != nil {
		old.release()
	}
}

func (m *Machine) acquire() *readState {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.current.users.Add(1)
	return m.current
}

func (s *readState) release() {
	if s.users.Add(-1) == 0 {
		_ = s.snapshot.Close() // It cannot fail.
	}
}

func (m *Machine) reader(s *readState) *reader {
	return &reader{from: s.snapshot, keys: m.keys, state: s.state, published: s}
}

// read runs a function against the latest state.
func (m *Machine) read(f func(*reader)) error {
	s := m.acquire()
	defer s.release()
	r := m.reader(s)
	f(r)
	return r.err
}

func (m *Machine) latest() *readState {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.current
}

// Ledger returns the rank's counters.
func (m *Machine) Ledger() Ledger { return m.latest().ledger }

// Heads returns what the rank knows of each head. The map must not be changed.
func (m *Machine) Heads() map[id.Node]metadata.Standing { return m.latest().heads }

// Unblocked returns a channel that is closed when a request that now gets ErrBusy is worth another try.
func (m *Machine) Unblocked() <-chan struct{} { return *m.unblocked.Load() }
