package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// GetAttr fills in Node.
type GetAttr struct {
	Inode id.Inode
}

func (o *GetAttr) Target() id.Inode { return o.Inode }
func (*GetAttr) query()             {}
func (o *GetAttr) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
}

// Lookup finds a name, "." and ".." included, and fills in Node and Dir.
type Lookup struct {
	Dir  id.Inode
	Name string
}

func (o *Lookup) Target() id.Inode { return o.Dir }
func (*Lookup) query()             {}
func (o *Lookup) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Bytes(c, 2, &o.Name)
}

// Walk looks up names in turn, as far as they are directories on one rank. It
// fills in Dir, and Entries with those that it found, whatever stopped it.
type Walk struct {
	Dir   id.Inode
	Names []string
	// Fold takes a name in another case or spelling if there is none in the same.
	Fold bool
}

func (o *Walk) Target() id.Inode { return o.Dir }
func (*Walk) query()             {}
func (o *Walk) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Strings(c, 2, &o.Names)
	wire.Bool(c, 3, &o.Fold)
}

// ReadDir fills in Dir, Entries and More. A listing opens with "." and "..".
// From format 2, Count is the highest cookie that the directory has given out.
type ReadDir struct {
	Dir       id.Inode
	After     Cookie
	Limit     uint32
	WithAttrs bool
}

func (o *ReadDir) Target() id.Inode { return o.Dir }
func (*ReadDir) query()             {}
func (o *ReadDir) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Uint(c, 2, &o.After)
	wire.Uint(c, 3, &o.Limit)
	wire.Bool(c, 4, &o.WithAttrs)
}

// Map says where a range of a file is, in Node, Data, Extents and More. Data
// is the file's inline bytes from offset zero. Extents lie on top of it, and
// what neither covers is a hole. With More, the map ends at its last extent.
type Map struct {
	Inode id.Inode
	Range Range
	// Attach asks for a small file's data in Attached, if the server has it at hand.
	Attach bool
}

func (o *Map) Target() id.Inode { return o.Inode }
func (*Map) query()             {}
func (o *Map) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Nested(c, 2, &o.Range)
	wire.Bool(c, 3, &o.Attach)
}

// ReadLink fills in Node, and Data with the symlink's target.
type ReadLink struct {
	Inode id.Inode
}

func (o *ReadLink) Target() id.Inode { return o.Inode }
func (*ReadLink) query()             {}
func (o *ReadLink) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
}

// Judge fills in Fates and Ranks, with one for each object. A fate holds only
// if its rank is the one that was asked; otherwise that rank knows more.
type Judge struct {
	Objects id.Objects
}

func (*Judge) Target() id.Inode       { return 0 }
func (*Judge) query()                 {}
func (o *Judge) Fields(c *wire.Codec) { o.Objects.Fields(c) }
