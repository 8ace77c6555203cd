package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// A migration is a transaction whose one loan is room at the target. In order:
// Admit there and Depart at the source; Mark and Stage until the copy has caught
// up; Freeze, and Stage the tail; Switch, which is the decision; and Settle. Both
// ranks then Sweep. A rank takes part in one migration at a time.

// Migrate has a directory's leader move its subtree, and returns once the owner has changed.
type Migrate struct {
	Dir id.Inode
	To  id.Rank
}

func (o *Migrate) Target() id.Inode { return o.Dir }
func (*Migrate) query()             {}

func (o *Migrate) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Uint(c, 2, &o.To)
}

// Admit readies a rank to take inodes, and fills in Loan.
type Admit struct {
	Txn TxnID
	// Splits is how many new split points come with them.
	Splits uint32
}

func (*Admit) Target() id.Inode { return 0 }

func (o *Admit) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Txn)
	wire.Uint(c, 2, &o.Splits)
}

// Stage stores records that stay hidden until their loan is committed.
type Stage struct {
	Loan LoanID
	// Serial counts from 1, so that a late copy cannot undo a newer record.
	Serial uint64
	Packed []byte
}

func (*Stage) Target() id.Inode { return 0 }

func (o *Stage) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Loan)
	wire.Uint(c, 2, &o.Serial)
	wire.Bytes(c, 3, &o.Packed)
}

// Depart starts a migration at its source.
type Depart struct {
	Txn  TxnID
	Loan LoanID
}

func (*Depart) Target() id.Inode { return 0 }

func (o *Depart) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Txn)
	wire.Nested(c, 2, &o.Loan)
}

// Mark adds inodes to those that depart.
type Mark struct {
	Inodes []id.Inode
}

func (*Mark) Target() id.Inode       { return 0 }
func (o *Mark) Fields(c *wire.Codec) { wire.Uints(c, 1, &o.Inodes) }

// Freeze holds back the commands on the marked inodes. Queries go on.
type Freeze struct{}

func (*Freeze) Target() id.Inode   { return 0 }
func (*Freeze) Fields(*wire.Codec) {}

// Switch decides a migration.
type Switch struct {
	Txn    TxnID
	Commit bool
	// Inodes and Usages are what the target has staged.
	Inodes uint64
	Usages Usages
}

func (*Switch) Target() id.Inode { return 0 }

func (o *Switch) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Txn)
	wire.Bool(c, 2, &o.Commit)
	wire.Uint(c, 3, &o.Inodes)
	wire.List(c, 4, (*[]Usage)(&o.Usages))
}

// Sweep takes a step in cleaning up after a migration. It is unrelated to the object servers' sweep.
type Sweep struct{}

func (*Sweep) Target() id.Inode   { return 0 }
func (*Sweep) Fields(*wire.Codec) {}

// Pin keeps a directory's subtree on its rank, or ends that.
type Pin struct {
	Dir    id.Inode
	Pinned bool
}

func (o *Pin) Target() id.Inode { return o.Dir }

func (o *Pin) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Bool(c, 2, &o.Pinned)
}

// Rejoin makes ordinary directories of split points, which then follow their parents,
// and takes strays whose parents have come to them off the list.
type Rejoin struct {
	Inodes []id.Inode
	// Lost are parents that no longer exist.
	Lost []id.Inode
}

func (*Rejoin) Target() id.Inode { return 0 }

func (o *Rejoin) Fields(c *wire.Codec) {
	wire.Uints(c, 1, &o.Inodes)
	wire.Uints(c, 2, &o.Lost)
}

// Forget drops the forwards of destroyed inodes.
type Forget struct {
	Inodes []id.Inode
}

func (*Forget) Target() id.Inode       { return 0 }
func (o *Forget) Fields(c *wire.Codec) { wire.Uints(c, 1, &o.Inodes) }

// Forgotten records that the tombstones before a place in the rank's queue are delivered.
type Forgotten struct {
	Before uint64
}

func (*Forgotten) Target() id.Inode       { return 0 }
func (o *Forgotten) Fields(c *wire.Codec) { wire.Uint(c, 1, &o.Before) }

// Trace fills in Entries with an inode and its ancestors, as far as they are on
// its rank. With More, the last entry is the first that is not, and has no name.
type Trace struct {
	Inode id.Inode
}

func (o *Trace) Target() id.Inode     { return o.Inode }
func (*Trace) query()                 {}
func (o *Trace) Fields(c *wire.Codec) { wire.Uint(c, 1, &o.Inode) }

// ListSplits fills in Splits with a rank's split points, and More if the rank has
// yet to finish a migration, or holds inodes that are to follow their parents.
// Count changes as it gets on with that.
type ListSplits struct{}

func (*ListSplits) Target() id.Inode   { return 0 }
func (*ListSplits) query()             {}
func (*ListSplits) Fields(*wire.Codec) {}

// Split is a split point: the top of a subtree.
type Split struct {
	Dir    id.Inode
	Share  id.Share
	Pinned bool
}

// Fields implements wire.Message.
func (s *Split) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &s.Dir)
	wire.Uint(c, 2, &s.Share)
	wire.Bool(c, 3, &s.Pinned)
}
