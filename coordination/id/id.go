// Package id declares the identifiers that every layer of a cluster shares.
// None is ever reused, but for the node IDs that are lent to guests.
package id

import (
	"encoding/binary"
	"fmt"

	"github.com/nasd-project/nasd/coordination/wire"
)

type (
	// Node names a member of the cluster for life, whatever its address.
	Node uint32
	// Rank names a Raft group that owns subtrees.
	Rank uint32
	// Share names an exported tree.
	Share uint32
	// Inode names a file, directory or other node of the namespace.
	Inode uint64
	// Group names a placement group: objects that share their servers.
	Group uint32
)

// FirstGuest is where the IDs of guests begin, which are heads but not members.
const FirstGuest Node = 1_000_000_001

// MaxGuests is how many there can be at once.
const MaxGuests = 1024

// Guest reports whether n is one.
func (n Node) Guest() bool { return n >= FirstGuest }

// Groups is the number of placement groups. With this many, chance leaves each
// of a hundred servers within a few percent of its share.
const Groups = 1 << 18

// Epoch orders the work of one head. Its high half counts incarnations, of
// which a new one starts whenever the head may have lost buffered data. Its
// low half counts rounds, by which the head returns its grants in bulk.
type Epoch uint64

// Incarnation returns the first epoch of e's incarnation.
func (e Epoch) Incarnation() Epoch { return e >> 32 << 32 }

// NextIncarnation returns the first epoch after e's incarnation.
func (e Epoch) NextIncarnation() Epoch { return e.Incarnation() + 1<<32 }

// Object names an immutable run of file data. It says who wrote it and when,
// so a rank can tell an object that is about to be committed from one that
// never will be.
type Object struct {
	Inode  Inode
	Head   Node
	Epoch  Epoch
	Serial uint64
	Group  Group
}

// ObjectSize is the length of an Object's fixed-width form.
const ObjectSize = 32

// Append appends the fixed-width form, which sorts by group and then by inode.
func (o Object) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(o.Group))
	b = binary.BigEndian.AppendUint64(b, uint64(o.Inode))
	b = binary.BigEndian.AppendUint32(b, uint32(o.Head))
	b = binary.BigEndian.AppendUint64(b, uint64(o.Epoch))
	return binary.BigEndian.AppendUint64(b, o.Serial)
}

// ObjectFrom reverses Append.
func ObjectFrom(b [ObjectSize]byte) Object {
	return Object{
		Group:  Group(binary.BigEndian.Uint32(b[0:])),
		Inode:  Inode(binary.BigEndian.Uint64(b[4:])),
		Head:   Node(binary.BigEndian.Uint32(b[12:])),
		Epoch:  Epoch(binary.BigEndian.Uint64(b[16:])),
		Serial: binary.BigEndian.Uint64(b[24:]),
	}
}

func (o Object) String() string {
	return fmt.Sprintf("%d.%d.%x.%x.%x", o.Inode, o.Head, o.Epoch, o.Serial, o.Group)
}

// Fields implements wire.Message.
func (o *Object) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Uint(c, 2, &o.Head)
	wire.Uint(c, 3, &o.Epoch)
	wire.Uint(c, 4, &o.Serial)
	wire.Uint(c, 5, &o.Group)
	if c.Decoding() && o.Group >= Groups {
		c.Fail(wire.ErrMalformed)
	}
}

// Objects is a list of objects, as a message.
type Objects []Object

// Fields implements wire.Message.
func (o *Objects) Fields(c *wire.Codec) { wire.List(c, 1, (*[]Object)(o)) }

// Fate is what the namespace says of an object.
type Fate uint8

// The fates.
const (
	Pending Fate = iota // its head may yet commit it
	Live                // an inode uses it
	Dead                // no inode does, or ever will
)

// InodeRange is the inode numbers from First up to, but not including, End.
type InodeRange struct{ First, End Inode }

// Fields implements wire.Message.
func (r *InodeRange) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.First)
	wire.Uint(c, 2, &r.End)
}
