package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// AddInodes gives the rank more inode numbers.
type AddInodes struct {
	Range id.InodeRange
}

func (o *AddInodes) Target() id.Inode { return 0 }
func (o *AddInodes) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Range)
}

// Trim lets go of some extents that a truncation or a removal left behind.
type Trim struct {
	Inode id.Inode
}

func (o *Trim) Target() id.Inode { return o.Inode }
func (o *Trim) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
}

// Collected records that the garbage before a place in the rank's queue is deleted.
type Collected struct {
	Before uint64
}

func (o *Collected) Target() id.Inode { return 0 }
func (o *Collected) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Before)
}
