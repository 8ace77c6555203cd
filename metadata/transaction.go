package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// Whatever spans ranks is one two-phase commit. The other ranks lend their
// inodes to the coordinator, which runs the ordinary command on them and stores
// its decision with the result. Each loan is then settled. A transaction with no
// decision has aborted, once its coordinator no longer works on it.

// TxnID names a transaction, which can be decided only in its coordinator's term.
type TxnID struct {
	Rank         id.Rank
	Term, Serial uint64
}

// Fields implements wire.Message.
func (t *TxnID) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &t.Rank)
	wire.Uint(c, 2, &t.Term)
	wire.Uint(c, 3, &t.Serial)
}

// LoanID names a loan. A Lend that is delivered twice makes two, of which a decision names one.
type LoanID struct {
	Rank   id.Rank
	Number uint64
}

// Fields implements wire.Message.
func (l *LoanID) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &l.Rank)
	wire.Uint(c, 2, &l.Number)
}

// Record is a key of the namespace, less its rank, and its value.
type Record struct {
	Key, Value []byte
	Deleted    bool
}

// Fields implements wire.Message.
func (r *Record) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &r.Key)
	wire.Bytes(c, 2, &r.Value)
	wire.Bool(c, 3, &r.Deleted)
}

// Want is what a command needs of another rank.
type Want struct {
	// Inode is zero for a new one.
	Inode id.Inode
	// Name adds the directory's entries of that name in any spelling, and their inodes.
	Name string
	// Ancestors adds the directories above it, as far as they are on its rank.
	Ancestors bool
}

// Fields implements wire.Message.
func (w *Want) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &w.Inode)
	wire.Bytes(c, 2, &w.Name)
	wire.Bool(c, 3, &w.Ancestors)
}

// Loan is inodes that nothing else may read or change until it is settled.
type Loan struct {
	ID      LoanID
	Inodes  []id.Inode
	Records []Record
	// Fresh means that its one inode is only an unused number.
	Fresh bool
	Want  Want
}

// Fields implements wire.Message.
func (l *Loan) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &l.ID)
	wire.Uints(c, 2, &l.Inodes)
	wire.List(c, 3, &l.Records)
	wire.Bool(c, 4, &l.Fresh)
	wire.Nested(c, 5, &l.Want)
}

// Borrowed is what a coordinator has gathered for a command.
type Borrowed struct {
	Txn   TxnID
	Loans []Loan
	// Gone are inodes that no rank has.
	Gone []id.Inode
}

// Fields implements wire.Message.
func (b *Borrowed) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &b.Txn)
	wire.List(c, 2, &b.Loans)
	wire.Uints(c, 3, &b.Gone)
}

// Lend fills in Loan. It never waits for another loan, so there is no deadlock.
type Lend struct {
	Txn  TxnID
	Want Want
}

func (o *Lend) Target() id.Inode { return o.Want.Inode }

func (o *Lend) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Txn)
	wire.Nested(c, 2, &o.Want)
}

// Settle ends a loan, if it still stands.
type Settle struct {
	Loan   LoanID
	Commit bool
	// Records are those that the transaction changed.
	Records []Record
}

func (*Settle) Target() id.Inode { return 0 }

func (o *Settle) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Loan)
	wire.Bool(c, 2, &o.Commit)
	wire.List(c, 3, &o.Records)
}

// Resolve asks a coordinator about a loan. It succeeds if the loan can never be
// committed, and otherwise fails with ErrAgain.
type Resolve struct {
	Txn  TxnID
	Loan LoanID
}

func (*Resolve) Target() id.Inode { return 0 }
func (*Resolve) query()           {}

func (o *Resolve) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Txn)
	wire.Nested(c, 2, &o.Loan)
}

// Conclude drops the decisions of transactions whose loans are all settled.
type Conclude struct {
	Txns []TxnID
}

func (*Conclude) Target() id.Inode       { return 0 }
func (o *Conclude) Fields(c *wire.Codec) { wire.List(c, 1, &o.Txns) }
