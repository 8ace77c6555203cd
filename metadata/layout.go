package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// SmallExtent is the length below which an extent may be worth rewriting.
const SmallExtent = 1 << 20

// Fragments fills in Extents with the first in a range that are worth rewriting as one object,
// which may be none. With More, the search goes on from Count.
type Fragments struct {
	Inode id.Inode
	Range Range
	// Limit is the most bytes that they may add up to.
	Limit uint64
}

func (o *Fragments) Target() id.Inode { return o.Inode }
func (*Fragments) query()             {}
func (o *Fragments) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Nested(c, 2, &o.Range)
	wire.Uint(c, 3, &o.Limit)
}

// Rewrite moves some of a file's bytes to another object, where they lie back to back. No client
// can see that, so it needs no grant. It fails with ErrChanged unless they are still where they were.
type Rewrite struct {
	Inode  id.Inode
	Old    []Extent
	Object id.Object
}

func (o *Rewrite) Target() id.Inode { return o.Inode }
func (o *Rewrite) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.List(c, 2, &o.Old)
	wire.Nested(c, 3, &o.Object)
}

// Neighbours looks at the names that follow a file's in its directory, and fills
// in Extents with those of the small files that have only one.
type Neighbours struct {
	Inode          id.Inode
	Names, MaxSize uint32
}

func (o *Neighbours) Target() id.Inode { return o.Inode }
func (*Neighbours) query()             {}
func (o *Neighbours) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Uint(c, 2, &o.Names)
	wire.Uint(c, 3, &o.MaxSize)
}

// Whole reports whether e is all of a file of some size, from the start of its object.
func (e Extent) Whole(size uint64) bool { return e.Range == Range{Length: size} && e.At == 0 }

// Joined returns the ranges of some extents, with neighbours as one.
func Joined(extents []Extent) (pieces []Range) {
	for _, e := range extents {
		if last := len(pieces) - 1; last >= 0 && pieces[last].End() == e.Offset {
			pieces[last].Length += e.Length
		} else {
			pieces = append(pieces, e.Range)
		}
	}
	return pieces
}
