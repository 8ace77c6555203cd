package namespace

import (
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
	db   *disk.DB
	keys keyspace

	mu   sync.Mutex
	view *view
}

// view is the whole state after some batch. Nothing in it changes.
type view struct {
	snapshot *pebble.Snapshot
	ledger   Ledger
	heads    map[id.Node]Head
	users    atomic.Int32
}

// Open loads a rank's namespace, which is empty if db has never held it.
func Open(db *disk.DB, rank id.Rank) (*Machine, error) {
	m := &Machine{db: db, keys: keyspace(rank)}
	return m, m.Reload()
}

// Reload reads the state again, after a Raft snapshot has replaced it.
func (m *Machine) Reload() error {
	r := reader{from: m.db, keys: m.keys, heads: map[id.Node]Head{}}
	var ledger Ledger
	r.load(m.keys.table(ledgerTable), &ledger)
	r.scan(m.keys.table(headTable), m.keys.table(headTable+1), func(k key, value []byte) bool {
		var head Head
		ok := r.decode(value, &head)
		r.heads[id.Node(k.lastNumber())] = head
		return ok
	})
	if r.err != nil {
		return fmt.Errorf("load rank %d: %w", m.keys, r.err)
	}
	m.publish(ledger, r.heads)
	return nil
}

// Close releases the machine. No call may be in progress or follow.
func (m *Machine) Close() { m.view.release() }

func (m *Machine) publish(ledger Ledger, heads map[id.Node]Head) {
	next := &view{snapshot: m.db.NewSnapshot(), ledger: ledger, heads: heads}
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

// read runs a function against the latest view.
func (m *Machine) read(f func(*reader, *Ledger)) error {
	v := m.acquire()
	defer v.release()
	r := reader{from: v.snapshot, keys: m.keys, heads: v.heads}
	f(&r, &v.ledger)
	return r.err
}

// Ledger returns the rank's counters.
func (m *Machine) Ledger() Ledger {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view.ledger
}

// Heads returns what the rank knows of each head. The map must not be changed.
func (m *Machine) Heads() map[id.Node]Head {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view.heads
}

// Batch is a run of commands that become visible together.
type Batch struct {
	reader
	disk.Writer
	machine *Machine
	ledger  Ledger

	// The command being applied.
	now     metadata.Time
	full    bool
	request *metadata.Request
	reply   *metadata.Reply
}

// Begin starts a batch. Only one may be open at a time.
func (m *Machine) Begin() *Batch {
	batch := m.db.NewIndexedBatch()
	ledger := m.Ledger()
	ledger.Unused = slices.Clone(ledger.Unused)
	return &Batch{
		reader:  reader{from: batch, keys: m.keys, heads: m.Heads(), changed: map[id.Inode]inode{}},
		Writer:  disk.Writer{Batch: batch},
		machine: m,
		ledger:  ledger,
	}
}

// Commit makes the batch visible. It does not sync: the commands are durable
// in the Raft log. After an error the replies are void and the machine must
// not be used, as it would diverge from its peers.
func (b *Batch) Commit() error {
	if b.err != nil {
		return fmt.Errorf("apply to rank %d: %w", b.keys, b.err)
	}
	for ino, n := range b.changed {
		if k := b.keys.part(ino, attrPart); n.Links == 0 {
			b.Remove(k)
		} else {
			b.Put(k, &n)
		}
	}
	b.Put(b.keys.table(ledgerTable), &b.ledger)
	if err := b.machine.db.Commit(b.Batch, pebble.NoSync); err != nil {
		return err
	}
	b.machine.publish(b.ledger, b.heads)
	return nil
}
