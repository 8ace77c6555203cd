package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Standing is what a rank knows of a head. Rank 0 decides it, so that a head has
// one lease however many ranks there are, and the others learn it from there.
type Standing struct {
	Head id.Node
	// Floor is the oldest epoch whose grants and objects are still good.
	Floor id.Epoch
	// Attached is false once the head is fenced.
	Attached bool
}

// Ended reports whether an epoch has been returned or fenced.
func (s Standing) Ended(epoch id.Epoch) bool {
	return epoch < s.Floor || !s.Attached && epoch.Incarnation() == s.Floor.Incarnation()
}

// Runs reports whether an epoch is of the incarnation that is attached.
func (s Standing) Runs(epoch id.Epoch) bool {
	return s.Attached && epoch.Incarnation() == s.Floor.Incarnation()
}

// Merge returns the standing that has ended whatever either has.
func (s Standing) Merge(other Standing) Standing {
	if s.Floor < other.Floor {
		s, other = other, s
	}
	if s.Floor.Incarnation() == other.Floor.Incarnation() {
		s.Attached = s.Attached && other.Attached
	}
	return s
}

// Fields implements wire.Message.
func (s *Standing) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &s.Head)
	wire.Uint(c, 2, &s.Floor)
	wire.Bool(c, 3, &s.Attached)
}

// ListHeads fills in Heads.
type ListHeads struct{}

func (*ListHeads) Target() id.Inode   { return 0 }
func (*ListHeads) query()             {}
func (*ListHeads) Fields(*wire.Codec) {}

// LearnHeads merges what rank 0 knows into another rank's standings.
type LearnHeads struct {
	Heads []Standing
}

func (*LearnHeads) Target() id.Inode       { return 0 }
func (o *LearnHeads) Fields(c *wire.Codec) { wire.List(c, 1, &o.Heads) }

// Attach starts a new incarnation of the calling head, at AtLeast or later,
// and fills in Epoch. Whatever its earlier incarnations held is void.
type Attach struct {
	AtLeast id.Epoch
	// Ticket is a guest's. If its ID has passed to another, this fails with ErrNotOwner.
	Ticket string
}

func (o *Attach) Target() id.Inode { return 0 }
func (o *Attach) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.AtLeast)
	wire.Bytes(c, 2, &o.Ticket)
}

// Acquire gives the calling head the grant on a file, and fills in Node.
type Acquire struct {
	Inode id.Inode
}

func (o *Acquire) Target() id.Inode { return o.Inode }
func (o *Acquire) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
}

// HandOver passes the calling head's grant to the head that recalled it, so
// that a busy holder cannot take it straight back.
type HandOver struct {
	Inode id.Inode
	To    Grant
}

func (o *HandOver) Target() id.Inode { return o.Inode }
func (o *HandOver) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Nested(c, 2, &o.To)
}

// Return ends all the calling head's grants from before an epoch, and its
// right to commit the objects that it wrote before then.
type Return struct {
	Before id.Epoch
}

func (o *Return) Target() id.Inode { return 0 }
func (o *Return) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Before)
}

// Fence ends an incarnation of a head, or with no epoch its current one, once
// its lease has run out. Every rank refuses its commands from then on.
type Fence struct {
	Head Grant
}

func (o *Fence) Target() id.Inode { return 0 }
func (o *Fence) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Head)
}

// Heartbeat renews the calling head's lease, or fails with ErrFenced.
type Heartbeat struct{}

func (*Heartbeat) Target() id.Inode   { return 0 }
func (*Heartbeat) query()             {}
func (*Heartbeat) Fields(*wire.Codec) {}

// Recall has the holder of a grant commit its buffered writes and, if To is not
// zero, hand the grant over. It returns once that is done or the holder is fenced.
// With a Break the holder passes that on instead, or only answers if it names no open.
type Recall struct {
	Inode      id.Inode
	Holder, To Grant
	Break      claim.Break
}

func (o *Recall) Target() id.Inode { return o.Inode }
func (*Recall) query()             {}

func (o *Recall) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Nested(c, 2, &o.Holder)
	wire.Nested(c, 3, &o.To)
	wire.Nested(c, 4, &o.Break)
}
