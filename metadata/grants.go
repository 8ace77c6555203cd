package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// Attach starts a new incarnation of the calling head, at AtLeast or later,
// and fills in Epoch. Whatever its earlier incarnations held is void.
type Attach struct {
	AtLeast id.Epoch
}

func (o *Attach) Target() id.Inode { return 0 }
func (o *Attach) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.AtLeast)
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
// its lease has run out. The rank refuses its commands from then on.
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
type Recall struct {
	Inode      id.Inode
	Holder, To Grant
}

func (o *Recall) Target() id.Inode { return o.Inode }
func (*Recall) query()             {}

func (o *Recall) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Nested(c, 2, &o.Holder)
	wire.Nested(c, 3, &o.To)
}
