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

// Fence ends an incarnation of a head that has gone silent. The rank refuses
// its commands from then on.
type Fence struct {
	Head Grant
}

func (o *Fence) Target() id.Inode { return 0 }
func (o *Fence) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Head)
}
