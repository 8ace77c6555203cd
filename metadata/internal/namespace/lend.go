package namespace

import (
	"bytes"
	"maps"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/spelling"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

const maxLoans = 1024

// loan holds inodes for another rank's transaction. It stands until the coordinator says how that ended.
type loan struct {
	Txn    metadata.TxnID
	Inodes []id.Inode
}

func (l *loan) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &l.Txn)
	wire.Uints(c, 2, &l.Inodes)
}

func (s keyspace) loan(number uint64) key { return s.table(loanTable).number(number) }

// setLoans replaces the maps, because queries share the old ones.
func (s *state) setLoans(loans map[uint64]loan) {
	s.loans = loans
	s.lent = map[id.Inode]bool{}
	for _, l := range loans {
		for _, ino := range l.Inodes {
			s.lent[ino] = true
		}
	}
}

func (b *Batch) openLoan(txn metadata.TxnID) {
	b.ledger.Serial++
	b.reply.Loan.ID = metadata.LoanID{Rank: b.keys.rank, Number: b.ledger.Serial}
	l := loan{txn, b.reply.Loan.Inodes}
	loans := maps.Clone(b.loans)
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
	case b.ledger.Splits >= MaxSplits/2: // A new inode would be a split point. The other half is kept for the balancer and the operator.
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
	b.addToLoan(out, n)
	if want.Name != "" {
		b.lendEntries(out, n.Inode, want.Name)
	}
	for want.Ancestors && n.Parent != n.Inode && len(out.Inodes) < maxTraced {
		n, errno = b.find(n.Parent)
		if errno != 0 {
			break
		}
		b.addToLoan(out, n)
	}
	return 0
}

// addToLoan adds an inode and its claims, once.
func (b *Batch) addToLoan(out *metadata.Loan, n *inode) {
	if slices.Contains(out.Inodes, n.Inode) {
		return
	}
	out.Inodes = append(out.Inodes, n.Inode)
	add := func(p part, m wire.Message) {
		out.Records = append(out.Records, metadata.Record{Key: b.keys.part(n.Inode, p).portable(), Value: wire.Append(nil, m)})
	}
	add(attrPart, n)
	if n.Claims.Has(claim.Any) {
		add(claimsPart, b.claims(n))
	}
}

// lendEntries adds a directory's entries that a name may match, and those of their inodes that are here.
func (b *Batch) lendEntries(out *metadata.Loan, dir id.Inode, name string) {
	lent := map[string]bool{}
	add := func(stored string, value []byte) bool {
		if lent[stored] {
			return true
		}
		lent[stored] = true
		out.Records = append(out.Records, metadata.Record{Key: b.keys.name(dir, stored).portable(), Value: bytes.Clone(value)})
		var e metadata.Entry
		if b.decode(value, &e) {
			if named, errno := b.find(e.Inode); errno == 0 {
				b.addToLoan(out, named)
			}
		}
		return true
	}
	b.scanCases(dir, name, add) // which, unlike a search, never gives up before the exact name
	if b.ledger.Format() >= wire.Format2 && spelling.Varies(name) {
		b.scanSpellings(dir, name, add)
	}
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
		n := new(inode)
		if portable(r.Key).is(attrPart) && b.decode(r.Value, n) {
			returned = append(returned, n)
		} else {
			b.putRecord(r)
		}
	}
	for _, n := range returned {
		b.storeReturned(n)
	}
}

func (b *Batch) putRecord(r metadata.Record) {
	if r.Deleted {
		b.out.remove(b.keys.local(r.Key))
	} else {
		b.out.putBytes(b.keys.local(r.Key), r.Value)
	}
}

// storeReturned stores an inode that a transaction has changed, and does to its data
// what the coordinator could not.
func (b *Batch) storeReturned(n *inode) {
	old := b.stored(n.Inode)
	if old != nil {
		n.lists, n.charged = old.lists, old.charged // A migration's clean-up may have changed its lists meanwhile.
	}
	switch {
	case old == nil:
		b.ledger.Inodes++
	case n.Links == 0:
		b.destroy(n)
	case n.Size < old.Size:
		size := n.Size
		n.Size = old.Size
		b.shrink(n, size)
		n.Size = size
	}
	b.classify(n)
	b.storeInode(n)
}

// Loans returns the transaction of each loan that stands.
func (m *Machine) Loans() map[metadata.LoanID]metadata.TxnID {
	txns := map[metadata.LoanID]metadata.TxnID{}
	for number, l := range m.latest().loans {
		txns[metadata.LoanID{Rank: m.keys.rank, Number: number}] = l.Txn
	}
	return txns
}
