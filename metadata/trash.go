package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// An inode that loses its last name is destroyed, unless a head holds it or its share has a trash.
// A held inode works as before, until its head lets go or is fenced. One in the trash is stale to every client.

// MaxTrashPath is the longest directory that the trash records. A deeper file is recorded as if in the root.
const MaxTrashPath = 16 << 10

// Disposal says what becomes of an inode whose last name a command takes.
type Disposal struct {
	// Hold is a file that the calling head has open.
	Hold id.Inode
	// Trash and Dir are set by the leader. Dir is the name's directory, from its share's root.
	Trash bool
	Dir   string
}

// Fields implements wire.Message.
func (d *Disposal) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &d.Hold)
	wire.Bool(c, 2, &d.Trash)
	wire.Bytes(c, 3, &d.Dir)
}

// Deletion orders a share's trash.
type Deletion struct {
	Time  Time
	Inode id.Inode
}

// Fields implements wire.Message.
func (d *Deletion) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &d.Time)
	wire.Uint(c, 2, &d.Inode)
}

// Trashed is an inode in the trash.
type Trashed struct {
	Deletion
	Path string
	Type Type
	Size uint64
	UID  UID
}

// Fields implements wire.Message.
func (t *Trashed) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &t.Deletion)
	wire.Bytes(c, 2, &t.Path)
	wire.Uint(c, 3, &t.Type)
	wire.Uint(c, 4, &t.Size)
	wire.Uint(c, 5, &t.UID)
}

// ListTrash fills in Trashed and More with a page of one rank's part of a share's trash, oldest first.
type ListTrash struct {
	Rank  id.Rank
	Share id.Share
	After Deletion
	// Before, if set, leaves out what was deleted from then on.
	Before Time
}

func (*ListTrash) Target() id.Inode     { return 0 }
func (o *ListTrash) Addressee() id.Rank { return o.Rank }
func (*ListTrash) query()               {}
func (o *ListTrash) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Rank)
	wire.Uint(c, 2, &o.Share)
	wire.Nested(c, 3, &o.After)
	wire.Nested(c, 4, &o.Before)
}

// Purge destroys an inode in the trash. It fails with ErrNotFound if that has been restored since.
type Purge struct{ Deletion }

func (o *Purge) Target() id.Inode { return o.Inode }

// Retrieve has the calling head hold an inode from the trash, which a Link can then give a name.
type Retrieve struct{ Deletion }

func (o *Retrieve) Target() id.Inode { return o.Inode }

// LetGo ends the calling head's hold on an inode, or that of a head which is fenced, and fills in Node.
type LetGo struct {
	Inode id.Inode
}

func (o *LetGo) Target() id.Inode     { return o.Inode }
func (o *LetGo) Fields(c *wire.Codec) { wire.Uint(c, 1, &o.Inode) }
