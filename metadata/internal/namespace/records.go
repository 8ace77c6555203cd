package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// inode is the stored form of an inode.
type inode struct {
	metadata.Attr
	// Name is the one that it has in its Parent.
	Name string
	// Depth is how far below its share's root it was when it got that name, up to 255.
	Depth uint8
	lists
	Pinned bool
	Moved  int64 // when it became a split point, in seconds since 1970
	// Trail is the ranks that have a forward for it.
	Trail []id.Rank

	Entries    uint64
	LastCookie metadata.Cookie

	Inline   uint64 // bytes in the inline part
	Extents  uint64
	Trimming bool // dead extents remain past Size

	Exclusive bool // made by an exclusive create, with Verifier
	Verifier  uint64

	// ModeShowsACL is set once the rules of format 2 have made its mode from its ACL.
	ModeShowsACL bool

	// TrashPath is the path that it had in its share when it was Deleted, if that share has a trash.
	TrashPath string
	Deleted   metadata.Time
	// PreSillyName is the name that it had before an NFS client renamed it to a sillyName.
	PreSillyName string
	// Holder is the head that keeps it while it has no name.
	Holder metadata.Grant

	// charged is what its rank has counted for it. It is not stored.
	charged metadata.Usage
}

// lists says which of its rank's lists an inode is on.
type lists struct{ Split, Stray, Claimed, Held, Trashed bool }

// setName records the name that n has been given.
func (n *inode) setName(dir *inode, name string) {
	n.Parent, n.Name = dir.Inode, name
	n.Depth = max(dir.Depth, dir.Depth+1) // which does not wrap
}

func (n *inode) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &n.Attr)
	wire.Uint(c, 3, &n.Entries)
	wire.Uint(c, 4, &n.LastCookie)
	wire.Uint(c, 5, &n.Inline)
	wire.Uint(c, 6, &n.Extents)
	wire.Bool(c, 7, &n.Trimming)
	wire.Bool(c, 8, &n.Exclusive)
	wire.Uint(c, 9, &n.Verifier)
	wire.Bytes(c, 10, &n.Name)
	wire.Uint(c, 11, &n.Depth)
	wire.Bool(c, 12, &n.Split)
	wire.Bool(c, 13, &n.Stray)
	wire.Bool(c, 14, &n.Pinned)
	wire.Int(c, 15, &n.Moved)
	wire.Uints(c, 16, &n.Trail)
	wire.Bool(c, 17, &n.Claimed)
	wire.Bool(c, 18, &n.Held)
	wire.Bool(c, 19, &n.Trashed)
	wire.Bytes(c, 20, &n.TrashPath)
	wire.Nested(c, 21, &n.Deleted)
	wire.Bytes(c, 22, &n.PreSillyName)
	wire.Nested(c, 23, &n.Holder)
	wire.Bool(c, 24, &n.ModeShowsACL)
}

// reference is an object's size, and how many of its bytes an inode's extents still use.
type reference struct{ Size, Live uint64 }

func (r *reference) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.Size)
	wire.Uint(c, 2, &r.Live)
}

// Ledger is a rank's own counters.
type Ledger struct {
	Inodes uint64
	// Unused holds the numbers still to be given out. The last range stays
	// even when it is empty, to show what the rank has already drawn.
	Unused []id.InodeRange
	// The garbage queue occupies the places from GarbageHead up to GarbageTail.
	GarbageHead, GarbageTail uint64
	Trimming                 uint64        // inodes on the trim list
	Period                   period        // of the newest stored results
	NoSpaceResults           uint64        // results of this period that say that there was no space
	Age, PeriodStart         time.Duration // as in Conditions

	Serial                       uint64 // numbers loans, marks and scratch keys
	Decisions                    uint64
	Held, Trashed                uint64
	Claimed, Discards            uint64
	Splits, Strays               uint64
	SplitVersion                 uint64
	TombstoneHead, TombstoneTail uint64
	Migration                    Migration

	// Upgraded is the rank's format. It is zero for format 1, whose programs would refuse the field.
	Upgraded wire.Format
}

// Fields implements wire.Message.
func (l *Ledger) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &l.Inodes)
	wire.List(c, 2, &l.Unused)
	wire.Uint(c, 3, &l.GarbageHead)
	wire.Uint(c, 4, &l.GarbageTail)
	wire.Uint(c, 5, &l.Trimming)
	wire.Uint(c, 6, &l.Period)
	wire.Int(c, 7, &l.PeriodStart)
	wire.Uint(c, 8, &l.Serial)
	wire.Uint(c, 9, &l.Decisions)
	wire.Uint(c, 10, &l.Splits)
	wire.Uint(c, 11, &l.Strays)
	wire.Uint(c, 12, &l.SplitVersion)
	wire.Uint(c, 13, &l.TombstoneHead)
	wire.Uint(c, 14, &l.TombstoneTail)
	wire.Nested(c, 15, &l.Migration)
	wire.Uint(c, 16, &l.Claimed)
	wire.Uint(c, 17, &l.Discards)
	wire.Uint(c, 18, &l.Held)
	wire.Uint(c, 19, &l.Trashed)
	wire.Int(c, 20, &l.Age)
	wire.Uint(c, 21, &l.NoSpaceResults)
	wire.Uint(c, 22, &l.Upgraded)
}

// Spare returns how many inode numbers are unused, and the end of the last range drawn.
func (l *Ledger) Spare() (count uint64, drawn id.Inode) {
	for _, r := range l.Unused {
		count += uint64(r.End - r.First)
		drawn = r.End
	}
	return count, drawn
}
