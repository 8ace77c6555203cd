package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/claim"
)

// IfExists says what Create does when the name is taken.
type IfExists uint8

const (
	// Refuse fails with ErrExists.
	Refuse IfExists = iota
	// Reuse takes a regular file as it is, but for a size in the Update.
	Reuse
	// MatchVerifier takes the file only if a Create with the same verifier made it.
	MatchVerifier
)

// Create makes an inode of any type and fills in Node and Dir. A new regular
// file comes with its grant.
type Create struct {
	Dir      id.Inode
	Name     string
	Type     Type
	Update   Update
	IfExists IfExists
	Verifier uint64
	LinkTo   string // a symlink's target
	Device   Device
	// Flushed is a file whose buffered writes the head has committed. Reuse
	// truncates no other file that is under a grant, even the caller's own.
	Flushed id.Inode
	// Spread is how many levels of directories below the share's root go to the ranks in turn.
	Spread uint8
	// Fold counts the name as taken if it is there in any case or, from format 2, any other spelling.
	Fold bool
	// Opening is applied to the new inode if Opens is set, and fills in Outcome.
	Opens   bool
	Opening claim.Opening
	// OverQuota refuses to make an inode, and leaves the other outcomes as they are.
	OverQuota bool
}

func (o *Create) Target() id.Inode { return o.Dir }
func (o *Create) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Bytes(c, 2, &o.Name)
	wire.Uint(c, 3, &o.Type)
	wire.Nested(c, 4, &o.Update)
	wire.Uint(c, 5, &o.IfExists)
	wire.Uint(c, 6, &o.Verifier)
	wire.Bytes(c, 7, &o.LinkTo)
	wire.Nested(c, 8, &o.Device)
	wire.Uint(c, 9, &o.Flushed)
	wire.Uint(c, 10, &o.Spread)
	wire.Bool(c, 11, &o.Fold)
	wire.Bool(c, 12, &o.Opens)
	wire.Nested(c, 13, &o.Opening)
	wire.Bool(c, 14, &o.OverQuota)
}

// Link gives an inode another name and fills in Node and Dir.
type Link struct {
	Dir   id.Inode
	Name  string
	Inode id.Inode
	Fold  bool // as in Create
	// View lets the inode be a file of another share.
	View bool
	// Restore is for an inode of any type that the calling head has retrieved from the trash.
	Restore bool
}

func (o *Link) Target() id.Inode { return o.Dir }
func (o *Link) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Bytes(c, 2, &o.Name)
	wire.Uint(c, 3, &o.Inode)
	wire.Bool(c, 4, &o.Fold)
	wire.Bool(c, 5, &o.View)
	wire.Bool(c, 6, &o.Restore)
}

// Remove takes a name away and fills in Node and Dir.
type Remove struct {
	Dir   id.Inode
	Name  string
	IsDir bool // rmdir, as opposed to unlink
	// Expect, if set, is the inode that the name must have.
	Expect id.Inode
}

func (o *Remove) Target() id.Inode { return o.Dir }
func (o *Remove) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Bytes(c, 2, &o.Name)
	wire.Bool(c, 3, &o.IsDir)
	wire.Uint(c, 4, &o.Expect)
}

// Rename moves a name and fills in Node, Dir, ToDir and Replaced.
type Rename struct {
	Dir    id.Inode
	Name   string
	ToDir  id.Inode
	ToName string
	Expect id.Inode // as in Remove
	// Fold finds ToName as in Create, and Keep refuses to replace it.
	Fold, Keep bool
}

func (o *Rename) Target() id.Inode { return o.Dir }
func (o *Rename) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Dir)
	wire.Bytes(c, 2, &o.Name)
	wire.Uint(c, 3, &o.ToDir)
	wire.Bytes(c, 4, &o.ToName)
	wire.Uint(c, 5, &o.Expect)
	wire.Bool(c, 6, &o.Fold)
	wire.Bool(c, 7, &o.Keep)
}

// SetAttr updates an inode and fills in Node.
type SetAttr struct {
	Inode  id.Inode
	Update Update
	// With Guarded it fails with ErrChanged unless the ctime is Guard.
	Guarded bool
	Guard   Time
}

func (o *SetAttr) Target() id.Inode { return o.Inode }
func (o *SetAttr) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Nested(c, 2, &o.Update)
	wire.Bool(c, 3, &o.Guarded)
	wire.Nested(c, 4, &o.Guard)
}

// Write commits data that a head buffered under its grant, and fills in Node.
// The head has checked permissions and made Object durable.
type Write struct {
	Inode id.Inode
	// Pieces are in rising order. Their bytes lie back to back in Inline or,
	// if that is empty, in Object.
	Pieces []Range
	Inline []byte
	Object id.Object
	// Time is the mtime that the head has already shown to clients.
	Time         Time
	Unprivileged bool // a user other than root wrote
	// KeepMtime leaves a time that the writer has set.
	KeepMtime bool
}

func (o *Write) Target() id.Inode { return o.Inode }
func (o *Write) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.List(c, 2, &o.Pieces)
	wire.Bytes(c, 3, &o.Inline)
	wire.Nested(c, 4, &o.Object)
	wire.Nested(c, 5, &o.Time)
	wire.Bool(c, 6, &o.Unprivileged)
	wire.Bool(c, 7, &o.KeepMtime)
}

// Punch makes a hole in a file, and fills in Node. With More it must be sent again.
type Punch struct {
	Inode id.Inode
	Range Range
}

func (o *Punch) Target() id.Inode { return o.Inode }
func (o *Punch) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Nested(c, 2, &o.Range)
}

// MakeRoot creates the root directory of a share, unless it has one, and fills in Node.
type MakeRoot struct {
	Share id.Share
}

func (o *MakeRoot) Target() id.Inode { return 0 }
func (o *MakeRoot) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Share)
}

// RemoveRoot destroys the root directory of a share, which must be empty.
type RemoveRoot struct {
	Share id.Share
}

func (o *RemoveRoot) Target() id.Inode { return 0 }
func (o *RemoveRoot) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Share)
}
