package namespace

import (
	"fmt"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// Batch is a run of commands that become visible together. Replicas cut the log
// into batches at different places, so nothing stored may depend on where one ends.
type Batch struct {
	reader
	out       keyWriter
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
	last := m.latest()
	b := &Batch{machine: m, out: newKeyWriter(m.db, last, m.export.Load())}
	b.reader = reader{from: b.out.source(), keys: m.keys, state: last.state, changed: map[id.Inode]inode{}}
	b.ledger.Unused = slices.Clone(b.ledger.Unused) // Queries share the old list.
	return b
}

// flushInodes writes the changed inodes, which are held back so that a batch writes each once.
// A command that scans their keys must call it, or it would see only those of earlier batches.
func (b *Batch) flushInodes() {
	for ino, n := range b.changed {
		k := b.keys.part(ino, attrPart)
		if n.Links == 0 {
			b.out.remove(k)
		} else {
			b.out.put(k, &n)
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
	b.flushInodes()
	b.out.put(b.keys.table(ledgerTable), &b.ledger)
	m := b.machine
	next := &readState{state: b.state, number: b.out.number, cache: b.out.cache}
	if err := b.out.commit(func() { m.publish(next) }); err != nil {
		return err
	}
	if b.unblocked {
		old := m.unblocked.Swap(new(make(chan struct{})))
		close(*old)
	}
	return nil
}
