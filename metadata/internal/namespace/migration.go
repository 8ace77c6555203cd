package namespace

import (
	"github.com/klauspost/compress/zstd"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Phase is where a rank is in a migration. A change of phase changes the custody
// of all the marked inodes at once, so a switch costs the same for any number.
type Phase uint8

// A source goes through Copying and Frozen to Departed or Stayed, and a target through
// Arriving to Arrived or Refused. The clean-up then brings each back to Settled.
const (
	Settled Phase = iota
	Copying
	Frozen
	Departed
	Stayed
	Arriving
	Arrived
	Refused
)

var custodyOfMarked = [...]custody{Frozen: frozen, Departed: withPeer, Arriving: withPeer, Refused: refused}

// Undecided reports whether the source has yet to switch.
func (p Phase) Undecided() bool { return p == Copying || p == Frozen }

// Over reports whether only the clean-up is left.
func (p Phase) Over() bool { return p != Settled && p != Arriving && !p.Undecided() }

// Migration is a rank's part in the one migration that it may have under way.
type Migration struct {
	Phase  Phase
	Txn    metadata.TxnID
	Loan   metadata.LoanID
	Serial uint64 // of its marks
	Stages uint64
	// Inodes and Usages are what is staged.
	Inodes uint64
	Usages metadata.Usages
	// The clean-up has got as far as Key within CleanedTo.
	CleanedTo id.Inode
	Key       string
}

// Fields implements wire.Message.
func (m *Migration) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &m.Phase)
	wire.Nested(c, 2, &m.Txn)
	wire.Nested(c, 3, &m.Loan)
	wire.Uint(c, 4, &m.Serial)
	wire.Uint(c, 5, &m.Stages)
	wire.Uint(c, 6, &m.Inodes)
	wire.Uint(c, 7, &m.CleanedTo)
	wire.Bytes(c, 8, &m.Key)
	wire.List(c, 9, (*[]metadata.Usage)(&m.Usages))
}

// Peer returns the migration's other rank.
func (m *Migration) Peer(self id.Rank) id.Rank {
	if m.Txn.Rank == self {
		return m.Loan.Rank
	}
	return m.Txn.Rank
}

func (s keyspace) marks(m *Migration) key              { return s.table(markTable).number(m.Serial) }
func (s keyspace) mark(m *Migration, ino id.Inode) key { return s.marks(m).number(uint64(ino)) }

func (b *Batch) depart(op *metadata.Depart) metadata.Errno {
	if b.ledger.Migration.Phase != Settled {
		return metadata.ErrMigrating
	}
	b.ledger.Serial++
	b.ledger.Migration = Migration{Phase: Copying, Txn: op.Txn, Loan: op.Loan, Serial: b.ledger.Serial}
	return 0
}

func (b *Batch) mark(op *metadata.Mark) metadata.Errno {
	m := &b.ledger.Migration
	if m.Phase != Copying {
		return metadata.ErrInvalid
	}
	for _, ino := range op.Inodes {
		b.out.putBytes(b.keys.mark(m, ino), nil)
	}
	return 0
}

// freeze always takes effect, but answers ErrBusy for as long as a marked inode is still on loan.
func (b *Batch) freeze() metadata.Errno {
	m := &b.ledger.Migration
	if !m.Phase.Undecided() {
		return metadata.ErrInvalid
	}
	m.Phase = Frozen
	for ino := range b.lent {
		if b.has(b.keys.mark(m, ino)) {
			return metadata.ErrBusy
		}
	}
	return 0
}

func (b *Batch) switchOwner(op *metadata.Switch) metadata.Errno {
	m := &b.ledger.Migration
	if m.Txn != op.Txn || !m.Phase.Undecided() || op.Commit && m.Phase != Frozen {
		return metadata.ErrInvalid
	}
	m.Phase = Stayed
	b.unblocked = true
	if op.Commit {
		m.Phase = Departed
		b.ledger.Inodes -= op.Inodes
		for _, u := range op.Usages {
			b.charges.Add(u.Negated())
		}
		b.ledger.SplitVersion++
		b.decide(&Decision{m.Txn, []metadata.Settle{{Loan: m.Loan, Commit: true}}})
	}
	return 0
}

func (b *Batch) admit(op *metadata.Admit) metadata.Errno {
	switch {
	case b.ledger.Migration.Phase != Settled:
		return metadata.ErrMigrating
	case op.Splits > 0 && b.ledger.Splits+uint64(op.Splits) > MaxSplits:
		return metadata.ErrCrowded
	case b.full:
		return metadata.ErrNoSpace
	}
	b.openLoan(op.Txn)
	b.ledger.Migration = Migration{Phase: Arriving, Txn: op.Txn, Loan: b.reply.Loan.ID, Serial: b.ledger.Serial}
	return 0
}

// shipment is the contents of a Stage.
type shipment struct {
	Records []metadata.Record
	// Heads keep a grant, or an object, from being void at the source and good at the target.
	Heads []metadata.Standing
}

func (s *shipment) Fields(c *wire.Codec) {
	wire.List(c, 1, &s.Records)
	wire.List(c, 2, &s.Heads)
}

const maxShipment = 32 << 20

// Neither can fail with these options.
var (
	packer, _   = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
	unpacker, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxShipment))
)

func (s *shipment) pack() []byte { return packer.EncodeAll(wire.Append(nil, s), nil) }

func (s *shipment) unpack(packed []byte) error {
	raw, err := unpacker.DecodeAll(packed, nil)
	if err != nil {
		return err
	}
	return wire.Decode(raw, s)
}

func (b *Batch) stage(op *metadata.Stage) metadata.Errno {
	m := &b.ledger.Migration
	switch {
	case m.Phase != Arriving || m.Loan != op.Loan || op.Serial > m.Stages+1:
		return metadata.ErrInvalid
	case op.Serial <= m.Stages: // It has been staged before.
	case b.full:
		return metadata.ErrNoSpace
	default:
		var s shipment
		if err := s.unpack(op.Packed); err != nil {
			return metadata.ErrInvalid
		}
		m.Stages++
		b.learnHeads(s.Heads)
		b.stageRecords(s.Records)
	}
	b.reply.Count, b.reply.Usages = m.Inodes, m.Usages
	return 0
}

func (b *Batch) stageRecords(records []metadata.Record) {
	m := &b.ledger.Migration
	var marked id.Inode
	for _, r := range records {
		k := portable(r.Key)
		if k.inode() != marked {
			marked = k.inode()
			b.out.putBytes(b.keys.mark(m, marked), nil)
		}
		switch {
		case k.table() == resultTable:
			b.stageResult(k, r.Value)
		case k.table() == trimTable:
			b.setCounted(b.keys.local(k), r.Value, !r.Deleted, &b.ledger.Trimming)
		case k.is(attrPart):
			b.stageCharge(b.keys.local(k), r)
			b.setCounted(b.keys.local(k), r.Value, !r.Deleted, &m.Inodes)
		default:
			b.putRecord(r)
		}
	}
}

// setCounted stores or removes a key, and keeps a count of such keys right.
func (b *Batch) setCounted(k key, value []byte, present bool, count *uint64) {
	if b.has(k) {
		b.out.remove(k)
		*count--
	}
	if present {
		b.out.putBytes(k, value)
		*count++
	}
}

func (b *Batch) settleArrival(commit bool) {
	m := &b.ledger.Migration
	m.Phase = Refused
	if commit {
		m.Phase = Arrived
		b.ledger.Inodes += m.Inodes
		for _, u := range m.Usages {
			b.charges.Add(u)
		}
	}
}
