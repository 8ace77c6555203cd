package namespace

import (
	"math"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// trimLimit is how many extents one command lets go of. A truncation takes
// effect at once by lowering the size. If that leaves more dead extents than
// this, the inode goes on the trim list, and may not grow until it comes off.
const trimLimit = 512

// shrink drops whatever n holds past size. The caller sets n.Size.
func (b *Batch) shrink(n *inode, size uint64) {
	if size >= n.Size || b.keys.borrowing.has(n.Inode) {
		return
	}
	if n.Inline > size {
		data := b.inline(n)
		b.setInline(n, data[:min(size, uint64(len(data)))])
	}
	b.trim(n, beyond(size))
}

func (b *Batch) trim(n *inode, dead metadata.Range) {
	rest := b.punch(n, dead, trimLimit)
	switch {
	case rest.Length > 0:
		b.out.put(b.keys.trim(n.Inode), &rest)
		if !n.Trimming {
			b.ledger.Trimming++
		}
	case n.Trimming:
		b.out.remove(b.keys.trim(n.Inode))
		b.ledger.Trimming--
	}
	n.Trimming = rest.Length > 0
}

// mayGrow reports whether n has no dead extents past its size. If it has, it trims some, for the caller's next try.
func (b *Batch) mayGrow(n *inode) bool {
	if n.Trimming && !b.keys.borrowing.has(n.Inode) {
		b.trimStep(&metadata.Trim{Inode: n.Inode})
	}
	return !n.Trimming
}

func (b *Batch) trimStep(op *metadata.Trim) {
	var dead metadata.Range
	if b.custody(op.Inode) != unhindered || !b.load(b.keys.trim(op.Inode), &dead) {
		return
	}
	if n := b.stored(op.Inode); n != nil {
		b.trim(n, dead)
		b.save(n, &metadata.Change{})
	} else { // Only the extents are left of a destroyed inode.
		b.trim(&inode{Attr: metadata.Attr{Inode: op.Inode}, Extents: math.MaxUint64, Trimming: true}, dead)
	}
}

// Trimming returns up to limit inodes that are on the trim list, and can be trimmed now.
func (m *Machine) Trimming(limit int) (inodes []id.Inode, err error) {
	err = m.read(func(r *reader) {
		if r.ledger.Trimming == 0 {
			return
		}
		r.forEachListed(trimTable, limit, func(ino id.Inode) {
			if r.custody(ino) == unhindered {
				inodes = append(inodes, ino)
			}
		})
	})
	return inodes, err
}
