package namespace

import (
	"bytes"
	"maps"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// borrowing is the loans of the command that is being applied. Their records lie
// in the scratch table meanwhile, so the rules need not know whose an inode is.
type borrowing struct {
	serial uint64 // gives it scratch keys of its own, so that a scan need not step over those that Pebble has yet to drop
	loans  []metadata.Loan
	// inodes holds nil for a fresh number that is still unused.
	inodes map[id.Inode]*inode
}

func (w *borrowing) has(ino id.Inode) bool {
	if w == nil {
		return false
	}
	_, has := w.inodes[ino]
	return has
}

func (w *borrowing) inode(ino id.Inode) (*inode, metadata.Errno) {
	if n := w.inodes[ino]; n != nil && n.Links > 0 && !n.trashed() {
		return new(*n), 0
	}
	return nil, metadata.ErrStale
}

// fresh returns the unused number that another rank has lent, or zero.
func (w *borrowing) fresh() id.Inode {
	if w == nil {
		return 0
	}
	for i := range w.loans {
		if w.loans[i].Fresh {
			return w.loans[i].Inodes[0]
		}
	}
	return 0
}

func (s keyspace) scratch() key { return s.table(scratchTable).number(s.borrowing.serial) }

// Decision is how a committed transaction's loans are to be settled.
type Decision struct {
	Txn     metadata.TxnID
	Settles []metadata.Settle
}

// Fields implements wire.Message.
func (d *Decision) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &d.Txn)
	wire.List(c, 2, &d.Settles)
}

func (s keyspace) decision(txn metadata.TxnID) key {
	return s.table(decisionTable).number(txn.Term).number(txn.Serial)
}

// dispatchBorrowed runs a command with its loans. If it succeeds, that is the decision.
func (b *Batch) dispatchBorrowed() metadata.Errno {
	b.ledger.Serial++
	w := &borrowing{serial: b.ledger.Serial, loans: b.request.Borrowed.Loans, inodes: map[id.Inode]*inode{}}
	b.keys.borrowing = w
	defer func() { b.keys.borrowing = nil }()
	for _, l := range w.loans {
		for _, ino := range l.Inodes {
			w.inodes[ino] = nil
		}
		for _, r := range l.Records {
			n := new(inode)
			if portable(r.Key).is(attrPart) && b.decode(r.Value, n) {
				w.inodes[n.Inode] = n
			} else {
				b.out.putBytes(append(b.keys.scratch(), r.Key[1:]...), r.Value)
			}
		}
	}
	errno := b.dispatch()
	decision := Decision{Txn: b.request.Borrowed.Txn}
	for _, l := range w.loans {
		decision.Settles = append(decision.Settles, metadata.Settle{Loan: l.ID, Commit: true, Records: b.collectChanges(l)})
	}
	if errno == 0 {
		b.decide(&decision)
	}
	return errno
}

// collectChanges clears a loan out of the scratch table, and returns what has changed in it.
func (b *Batch) collectChanges(l metadata.Loan) (changed []metadata.Record) {
	lent := map[string][]byte{}
	for _, r := range l.Records {
		lent[string(r.Key)] = r.Value
	}
	note := func(k portable, value []byte) {
		if before, was := lent[string(k)]; !was || !bytes.Equal(before, value) {
			changed = append(changed, metadata.Record{Key: k, Value: bytes.Clone(value)})
		}
		delete(lent, string(k))
	}
	scratch := b.keys.scratch()
	atLender := func(k key) portable { return append(portable{byte(inodeTable)}, k[len(scratch):]...) }
	for _, ino := range l.Inodes {
		if n := b.keys.borrowing.inodes[ino]; n != nil {
			note(atLender(b.keys.part(ino, attrPart)), wire.Append(nil, n))
		}
		b.scan(b.keys.part(ino, 0), b.keys.part(ino, pastParts), func(k key, value []byte) bool {
			note(atLender(k), value)
			b.out.remove(k)
			return true
		})
	}
	for _, k := range slices.Sorted(maps.Keys(lent)) {
		changed = append(changed, metadata.Record{Key: []byte(k), Deleted: true})
	}
	return changed
}

// noteUnlentRemoval has the lender delete a key that it did not lend, such as the cookie
// of a name that it did. Counting the key as lent makes collectChanges find it missing.
func (b *Batch) noteUnlentRemoval(ino id.Inode, k key) {
	w := b.keys.borrowing
	i := slices.IndexFunc(w.loans, func(l metadata.Loan) bool { return slices.Contains(l.Inodes, ino) })
	unlent := metadata.Record{Key: append([]byte{byte(inodeTable)}, k[len(b.keys.scratch()):]...)}
	w.loans = slices.Clone(w.loans)
	w.loans[i].Records = append(slices.Clip(w.loans[i].Records), unlent)
}

func (b *Batch) decide(d *Decision) {
	b.out.put(b.keys.decision(d.Txn), d)
	b.ledger.Decisions++
	b.reply.Settles = d.Settles
}

func (b *Batch) conclude(op *metadata.Conclude) {
	for _, txn := range op.Txns {
		if k := b.keys.decision(txn); b.has(k) {
			b.out.remove(k)
			b.ledger.Decisions--
		}
	}
}

// Decisions returns up to limit transactions that are committed and not concluded.
func (m *Machine) Decisions(limit int) (found []Decision, err error) {
	err = m.read(func(r *reader) {
		limit = min(limit, int(r.ledger.Decisions))
		if limit > 0 {
			r.scanAll(r.keys.table(decisionTable), func(_ key, value []byte) bool {
				found = append(found, Decision{})
				ok := r.decode(bytes.Clone(value), &found[len(found)-1])
				return ok && len(found) < limit
			})
		}
	})
	return found, err
}

// resolve fails with ErrAgain if a loan is part of a stored decision. Otherwise the loan can
// never be committed, given that the leader no longer works on its transaction.
func (r *reader) resolve(op *metadata.Resolve) metadata.Errno {
	var d Decision
	decided := r.load(r.keys.decision(op.Txn), &d)
	if decided && slices.ContainsFunc(d.Settles, func(s metadata.Settle) bool { return s.Loan == op.Loan }) {
		return metadata.ErrAgain
	}
	return 0
}
