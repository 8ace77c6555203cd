package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// inode is the stored form of an inode.
type inode struct {
	metadata.Attr
	// Parent is the directory that it was made in or last moved to.
	Parent id.Inode

	Entries    uint64
	LastCookie metadata.Cookie

	Inline   uint64 // bytes in the inline part
	Extents  uint64
	Trimming bool // dead extents remain past Size

	Exclusive bool // made by an exclusive create, with Verifier
	Verifier  uint64
}

func (n *inode) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &n.Attr)
	wire.Uint(c, 2, &n.Parent)
	wire.Uint(c, 3, &n.Entries)
	wire.Uint(c, 4, &n.LastCookie)
	wire.Uint(c, 5, &n.Inline)
	wire.Uint(c, 6, &n.Extents)
	wire.Bool(c, 7, &n.Trimming)
	wire.Bool(c, 8, &n.Exclusive)
	wire.Uint(c, 9, &n.Verifier)
}

// reference is an inode's hold on one object.
type reference struct{ Size, Live uint64 }

func (r *reference) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.Size)
	wire.Uint(c, 2, &r.Live)
}

// Head is what a rank knows of a head.
type Head struct {
	// Floor is the oldest epoch whose grants and objects are still good.
	Floor id.Epoch
	// Attached is false once the head is fenced.
	Attached bool
}

// Ended reports whether an epoch has been returned or fenced.
func (h Head) Ended(epoch id.Epoch) bool {
	return epoch < h.Floor || !h.Attached && epoch.Incarnation() == h.Floor.Incarnation()
}

// Runs reports whether an epoch is of the incarnation that is attached.
func (h Head) Runs(epoch id.Epoch) bool {
	return h.Attached && epoch.Incarnation() == h.Floor.Incarnation()
}

// Fields implements wire.Message.
func (h *Head) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &h.Floor)
	wire.Bool(c, 2, &h.Attached)
}

// Ledger is a rank's own counters.
type Ledger struct {
	Inodes uint64
	// Unused holds the numbers still to be given out. The last range stays
	// even when it is empty, to show what the rank has already drawn.
	Unused []id.InodeRange
	// The garbage queue occupies the places from GarbageHead up to GarbageTail.
	GarbageHead, GarbageTail uint64
	Trimming                 uint64 // inodes on the trim list
	Period                   period // of the newest stored results
	PeriodStart              int64  // in seconds since 1970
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
}

// Spare returns how many inode numbers are unused, and the end of the last range drawn.
func (l *Ledger) Spare() (count uint64, drawn id.Inode) {
	for _, r := range l.Unused {
		count, drawn = count+uint64(r.End-r.First), r.End
	}
	return count, drawn
}
