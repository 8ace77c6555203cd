package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Type is the kind of an inode.
type Type uint8

// The kinds of inode.
const (
	Regular Type = iota + 1
	Directory
	BlockDevice
	CharDevice
	Symlink
	Socket
	FIFO
)

func (t Type) String() string {
	return [...]string{"unknown", "file", "directory", "block-device", "character-device", "symlink", "socket", "fifo"}[t%(FIFO+1)]
}

// Mode is the twelve POSIX permission bits.
type Mode uint16

// The special bits of a Mode, and the mask of all of it.
const (
	SetUID   Mode = 0o4000
	SetGID   Mode = 0o2000
	Sticky   Mode = 0o1000
	ModeMask Mode = 0o7777
)

// Device is the number of a block or character device.
type Device struct{ Major, Minor uint32 }

// Fields implements wire.Message.
func (d *Device) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &d.Major)
	wire.Uint(c, 2, &d.Minor)
}

// Grant is a head's right to buffer writes to a file and to answer for it from
// memory. It lasts until the head returns its epoch or is fenced.
type Grant struct {
	Head  id.Node
	Epoch id.Epoch
}

// Fields implements wire.Message.
func (g *Grant) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &g.Head)
	wire.Uint(c, 2, &g.Epoch)
}

// Attr describes an inode. The zero Attr means that none is known.
type Attr struct {
	Inode id.Inode
	Share id.Share
	Type  Type
	Mode  Mode
	Links uint32
	UID   UID
	GID   GID
	Size  uint64
	Used  uint64 // bytes that are not holes

	Device                     Device
	Atime, Mtime, Ctime, Birth Time

	// Version counts the inode's committed changes.
	Version uint64
	// Grant is set while a head may know a newer size and times than these.
	Grant Grant

	// ACL decides in place of the Mode, unless it is empty. It follows from the Source and the Mode if there is a Source.
	ACL     acl.ACL
	Source  Source
	Origins Origins
	Foreign Foreign

	DOS DOS
	// ChangeTime is what a Windows client has set, and is shown in place of Ctime until the next change.
	ChangeTime Time
	XattrSize  uint32
	// Streams is the directory of its named streams. That, and what is in it, is Hidden.
	Streams id.Inode
	Hidden  bool
	Claims  claim.Summary
	// Parent is where it was made or last moved to. A file that has lost that name, and has others, has none.
	Parent id.Inode
	// Viewed is how many of its Links are in views.
	Viewed uint32
	// Nameless is set while only a head's hold, or the trash, keeps it.
	Nameless bool
}

// Names returns the link count that clients are shown, which views do not change.
func (a *Attr) Names() uint32 {
	if a.Nameless || a.Links == 0 {
		return 0
	}
	return max(a.Links-a.Viewed, 1)
}

// DOS is the attributes of MS-FSCC, section 2.6.
type DOS uint32

// Archive is set by every change to a file's data.
const Archive DOS = 0x20

// Known reports whether a describes an inode.
func (a *Attr) Known() bool { return a.Type != 0 }

// Away reports whether a is only the number of an inode, which must be asked about itself.
func (a *Attr) Away() bool { return a.Type == 0 && a.Inode != 0 }

// Fields implements wire.Message.
func (a *Attr) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Inode)
	wire.Uint(c, 2, &a.Share)
	wire.Uint(c, 3, &a.Type)
	wire.Uint(c, 4, &a.Mode)
	wire.Uint(c, 5, &a.Links)
	wire.Uint(c, 6, &a.UID)
	wire.Uint(c, 7, &a.GID)
	wire.Uint(c, 8, &a.Size)
	wire.Uint(c, 9, &a.Used)
	wire.Nested(c, 10, &a.Device)
	wire.Nested(c, 11, &a.Atime)
	wire.Nested(c, 12, &a.Mtime)
	wire.Nested(c, 13, &a.Ctime)
	wire.Nested(c, 14, &a.Birth)
	wire.Uint(c, 15, &a.Version)
	wire.Nested(c, 16, &a.Grant)
	wire.Bytes(c, 17, &a.ACL)
	wire.Uint(c, 18, &a.DOS)
	wire.Nested(c, 19, &a.ChangeTime)
	wire.Uint(c, 20, &a.XattrSize)
	wire.Uint(c, 21, &a.Streams)
	wire.Bool(c, 22, &a.Hidden)
	wire.Nested(c, 23, &a.Claims)
	wire.Uint(c, 24, &a.Parent)
	wire.Uint(c, 25, &a.Viewed)
	wire.Bool(c, 26, &a.Nameless)
	wire.Bytes(c, 27, &a.Source)
	wire.Bytes(c, 28, &a.Foreign)
	wire.Uint(c, 29, &a.Origins)
}

// Stamp is the part of an Attr by which clients validate their caches.
type Stamp struct {
	Size         uint64
	Mtime, Ctime Time
}

// Stamp returns a's stamp.
func (a *Attr) Stamp() Stamp { return Stamp{a.Size, a.Mtime, a.Ctime} }

// Fields implements wire.Message.
func (s *Stamp) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &s.Size)
	wire.Nested(c, 2, &s.Mtime)
	wire.Nested(c, 3, &s.Ctime)
}

// Change is an inode just before and just after one operation, with nothing
// else between them. Before is zero if the operation did not change it.
type Change struct {
	Before Stamp
	After  Attr
}

// Fields implements wire.Message.
func (ch *Change) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &ch.Before)
	wire.Nested(c, 2, &ch.After)
}
