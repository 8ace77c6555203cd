package namespace

import (
	"bytes"
	"maps"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

const maxLoans = 1024

// loan is a participant's intent: it stands until the coordinator says how it ends.
type loan struct {
	Txn    metadata.TxnID
	Inodes []id.Inode
}

func (l *loan) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &l.Txn)
	wire.Uints(c, 2, &l.Inodes)
}

func (s keyspace) loan(number uint64) key { return s.table(loanTable).number(number) }

// setLoans replaces the maps, because views share the old ones.
func (s *state) setLoans(loans map[uint64]loan) {
	s.loans, s.lent = loans, map[id.Inode]bool{}
	for _, l := range loans {
		for _, ino := range l.Inodes {
			s.lent[ino] = true
		}
	}
}

func (b *Batch) openLoan(txn metadata.TxnID) {
	b.ledger.Serial++
	b.reply.Loan.ID = metadata.LoanID{Rank: b.keys.rank, Number: b.ledger.Serial}
	l, loans := loan{txn, b.reply.Loan.Inodes}, maps.Clone(b.loans)
	loans[b.ledger.Serial] = l
	b.setLoans(loans)
	b.out.put(b.keys.loan(b.ledger.Serial), &l)
}

func (b *Batch) lend(op *metadata.Lend) (errno metadata.Errno) {
	switch {
	case len(b.loans) >= maxLoans:
		return metadata.ErrBusy
	case op.Want.Inode != 0:
		errno = b.lendInodes(op.Want)
	case b.ledger.Splits >= MaxSplits/2: // The rest is for the balancer and the operator.
		return metadata.ErrCrowded
	default:
		var ino id.Inode
		ino, errno = b.draw()
		b.reply.Loan = metadata.Loan{Inodes: []id.Inode{ino}, Fresh: true}
	}
	if errno == 0 {
		b.openLoan(op.Txn)
	}
	return errno
}

func (b *Batch) lendInodes(want metadata.Want) metadata.Errno {
	n, errno := b.find(want.Inode)
	if errno != 0 {
		return errno
	}
	out := &b.reply.Loan
	out.Want = want
	add := func(n *inode) {
		if !slices.Contains(out.Inodes, n.Inode) {
			out.Inodes = append(out.Inodes, n.Inode)
			out.Records = append(out.Records, metadata.Record{Key: b.keys.part(n.Inode, attrPart).portable(), Value: wire.Append(nil, n)})
			if k := b.keys.part(n.Inode, claimsPart); n.Claims.Has(claim.Any) {
				out.Records = append(out.Records, metadata.Record{Key: k.portable(), Value: wire.Append(nil, b.claims(n))})
			}
		}
	}
	add(n)
	if want.Name != "" {
		b.scanAll(b.keys.folded(n.Inode, want.Name), func(k key, value []byte) bool {
			out.Records = append(out.Records, metadata.Record{Key: bytes.Clone(k.portable()), Value: bytes.Clone(value)})
			var e metadata.Entry
			if b.decode(value, &e) {
				if named, errno := b.find(e.Inode); errno == 0 {
					add(named)
				}
			}
			return true
		})
	}
	for want.Ancestors && n.Parent != n.Inode && len(out.Inodes) < maxTraced {
		n, errno = b.find(n.Parent)
		if errno != 0 {
			break
		}
		add(n)
	}
	return 0
}

func (b *Batch) settle(op *metadata.Settle) {
	if _, stands := b.loans[op.Loan.Number]; !stands {
		return
	}
	loans := maps.Clone(b.loans)
	delete(loans, op.Loan.Number)
	b.setLoans(loans)
	b.out.remove(b.keys.loan(op.Loan.Number))
	b.unblocked = true
	if m := &b.ledger.Migration; m.Phase == Arriving && m.Loan == op.Loan {
		b.settleArrival(op.Commit)
	}
	var returned []*inode
	for _, r := range op.Records {
		if n := new(inode); portable(r.Key).is(attrPart) && b.decode(r.Value, n) {
			returned = append(returned, n)
		} else {
			b.putRecord(r)
		}
	}
	for _, n := range returned {
		b.takeBack(n)
	}
}

func (b *Batch) putRecord(r metadata.Record) {
	if r.Deleted {
		b.out.remove(b.keys.local(r.Key))
	} else {
		b.out.putBytes(b.keys.local(r.Key), r.Value)
	}
}

// takeBack stores an inode that a transaction has changed, and does to its data
// what the coordinator could not.
func (b *Batch) takeBack(n *inode) {
	old := b.stored(n.Inode)
	if old != nil {
		n.standing, n.charged = old.standing, old.charged // A sweep may have changed its standing meanwhile.
	}
	switch size := n.Size; {
	case old == nil:
		b.ledger.Inodes++
	case n.Links == 0:
		b.destroy(n)
	case size < old.Size:
		n.Size = old.Size
		b.shrink(n, size)
		n.Size = size
	}
	b.classify(n)
	b.keep(n)
}

// Loans returns the transaction of each loan that stands.
func (m *Machine) Loans() map[metadata.LoanID]metadata.TxnID {
	txns := map[metadata.LoanID]metadata.TxnID{}
	for number, l := range m.latest().loans {
		txns[metadata.LoanID{Rank: m.keys.rank, Number: number}] = l.Txn
	}
	return txns
}
