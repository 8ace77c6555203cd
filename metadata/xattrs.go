package metadata

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/spelling"
)

// MaxXattrs is the room for an inode's extended attributes.
const MaxXattrs = 1<<16 - 1

// Xattr is an extended attribute. Its name matches in any case.
type Xattr struct{ Name, Value string }

// Fields implements wire.Message.
func (x *Xattr) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &x.Name)
	wire.Bytes(c, 2, &x.Value)
}

// Xattrs is a list of extended attributes.
type Xattrs []Xattr

// Fields implements wire.Message.
func (x *Xattrs) Fields(c *wire.Codec) { wire.List(c, 1, (*[]Xattr)(x)) }

// Size returns the room that they take, as Windows counts it.
func (x Xattrs) Size() (size int) {
	for _, attr := range x {
		size += 5 + len(attr.Name) + len(attr.Value)
	}
	return size
}

// With returns x after some changes. An empty value removes its attribute.
func (x Xattrs) With(changes Xattrs) (all Xattrs) {
	both := slices.Concat(x, changes)
	last := map[string]int{}
	for i, attr := range both {
		last[spelling.Upper(attr.Name)] = i
	}
	for i, attr := range both {
		if last[spelling.Upper(attr.Name)] == i && attr.Value != "" {
			all = append(all, attr)
		}
	}
	return all
}

// GetXattrs fills in Node and Xattrs.
type GetXattrs struct {
	Inode id.Inode
}

func (o *GetXattrs) Target() id.Inode     { return o.Inode }
func (*GetXattrs) query()                 {}
func (o *GetXattrs) Fields(c *wire.Codec) { wire.Uint(c, 1, &o.Inode) }

// MakeStreams gives an inode a hidden directory, unless it has one, and fills in
// Node. The files in that are its named streams.
type MakeStreams struct {
	Inode id.Inode
}

func (o *MakeStreams) Target() id.Inode     { return o.Inode }
func (o *MakeStreams) Fields(c *wire.Codec) { wire.Uint(c, 1, &o.Inode) }

// Discard destroys an empty directory of streams whose inode has let go of it.
type Discard struct {
	Dir id.Inode
}

func (*Discard) Target() id.Inode       { return 0 }
func (o *Discard) Fields(c *wire.Codec) { wire.Uint(c, 1, &o.Dir) }
