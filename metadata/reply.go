package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Reply is the answer to any Op, whose comment says which fields it fills in.
type Reply struct {
	Errno Errno
	// Node is the inode that the operation is about. One that it destroyed has no links.
	Node Change
	// Dir is the directory that holds, or held, the name.
	Dir Change
	// ToDir and Replaced are the new parent and the overwritten inode of a Rename.
	ToDir    Change
	Replaced Attr

	Entries  []Entry
	Extents  []Extent
	Data     []byte
	Attached []byte
	// More means that entries or extents remain past those returned.
	More  bool
	Epoch id.Epoch
	// Replayed marks a stored result, whose attributes may be out of date.
	Replayed bool
	Fates    []id.Fate
	Heads    []Standing
	Xattrs   Xattrs
	Outcome  claim.Outcome
	Intent   claim.Intent
	Claimed  []Claimed
	Usages   Usages
	Trashed  []Trashed
	// Outdated is for the head to pass on, after any command that changes names.
	Outdated []Outdated

	// The rest is between ranks and routers.
	Rank  id.Rank
	Ranks []id.Rank
	// SplitVersion is that of the answering rank's split points.
	SplitVersion uint64
	Splits       []Split
	Want         Want
	Loan         Loan
	Settles      []Settle
	Count        uint64
}

// Err returns the refusal, if any, as an error.
func (r *Reply) Err() error {
	if r.Errno != 0 {
		return r.Errno
	}
	return nil
}

// Fields implements wire.Message.
func (r *Reply) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.Errno)
	wire.Nested(c, 2, &r.Node)
	wire.Nested(c, 3, &r.Dir)
	wire.Nested(c, 4, &r.ToDir)
	wire.Nested(c, 5, &r.Replaced)
	wire.List(c, 6, &r.Entries)
	wire.List(c, 7, &r.Extents)
	wire.Bytes(c, 8, &r.Data)
	wire.Bool(c, 9, &r.More)
	wire.Uint(c, 10, &r.Epoch)
	wire.Bool(c, 11, &r.Replayed)
	wire.Uints(c, 12, &r.Fates)
	wire.List(c, 13, &r.Heads)
	wire.Uint(c, 14, &r.Rank)
	wire.Uints(c, 15, &r.Ranks)
	wire.Uint(c, 16, &r.SplitVersion)
	wire.List(c, 17, &r.Splits)
	wire.Nested(c, 18, &r.Want)
	wire.Nested(c, 19, &r.Loan)
	wire.List(c, 20, &r.Settles)
	wire.Uint(c, 21, &r.Count)
	wire.Nested(c, 22, &r.Xattrs)
	wire.Nested(c, 23, &r.Outcome)
	wire.Uint(c, 24, &r.Intent)
	wire.List(c, 25, &r.Claimed)
	wire.Bytes(c, 26, &r.Attached)
	wire.List(c, 27, (*[]Usage)(&r.Usages))
	wire.List(c, 28, &r.Trashed)
	wire.List(c, 29, &r.Outdated)
}

// Outdated is the breaks of the leases on a directory whose names have changed.
type Outdated struct {
	Dir    id.Inode
	Breaks []claim.Break
}

// Fields implements wire.Message.
func (o *Outdated) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.List(c, 2, &o.Breaks)
}

// Cookie is an entry's place in its directory, which it keeps for life. A
// listing starts after cookie zero.
type Cookie uint64

// Entry is one name in a directory.
type Entry struct {
	Name   string
	Inode  id.Inode
	Type   Type
	Cookie Cookie
	Attr   Attr // if asked for
}

// Fields implements wire.Message.
func (e *Entry) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &e.Name)
	wire.Uint(c, 2, &e.Inode)
	wire.Uint(c, 3, &e.Type)
	wire.Uint(c, 4, &e.Cookie)
	wire.Nested(c, 5, &e.Attr)
}

// Range is a run of bytes in a file.
type Range struct{ Offset, Length uint64 }

// End returns the offset just past r.
func (r Range) End() uint64 { return r.Offset + r.Length }

// Intersect returns the bytes that are in both ranges.
func (r Range) Intersect(other Range) Range {
	start, end := max(r.Offset, other.Offset), min(r.End(), other.End())
	return Range{start, max(start, end) - start}
}

// Fields implements wire.Message.
func (r *Range) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.Offset)
	wire.Uint(c, 2, &r.Length)
}

// Extent says where in an object a range of a file lies.
type Extent struct {
	Range
	Object id.Object
	At     uint64 // offset in the object
}

// Clip returns the part of e that lies within r.
func (e Extent) Clip(r Range) Extent {
	kept := e.Intersect(r)
	return Extent{kept, e.Object, e.At + kept.Offset - e.Offset}
}

// Fields implements wire.Message.
func (e *Extent) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &e.Range)
	wire.Nested(c, 2, &e.Object)
	wire.Uint(c, 3, &e.At)
}
