package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// cleanUpLimit is about how many keys one Sweep visits.
const cleanUpLimit = 2048

// cleanUp takes a step after a migration. A switch changes only the phase, and leaves
// the marks to say which inodes that applies to. This deletes the records that are no
// longer this rank's, puts the forwards right, and drops the marks.
//
// It deletes key by key, because a range deletion for each inode would slow every read.
func (b *Batch) cleanUp() {
	m := &b.ledger.Migration
	if !m.Phase.Over() {
		return
	}
	b.flushInodes()
	budget := cleanUpLimit
	marks := b.keys.marks(m)
	b.scan(b.keys.mark(m, m.CleanedTo), marks.past(), func(k key, _ []byte) bool {
		m.CleanedTo = id.Inode(k.lastNumber())
		if m.Phase == Departed || m.Phase == Refused {
			budget -= b.erase(m.CleanedTo, budget)
			if budget <= 0 {
				return false
			}
		}
		if m.Phase == Arrived {
			b.out.remove(b.keys.about(forwardTable, m.CleanedTo))
			b.reclassify(m.CleanedTo)
		}
		b.out.remove(k)
		budget -= 2
		return budget > 0
	})
	if budget > 0 {
		*m = Migration{}
		b.forEachListed(splitTable, MaxSplits, b.reclassify) // A split point's parent may have arrived.
		b.ledger.SplitVersion++
	}
}

// erase deletes up to limit keys of an inode that is another rank's, and returns how many.
func (b *Batch) erase(ino id.Inode, limit int) (count int) {
	m := &b.ledger.Migration
	start := append(b.keys.about(inodeTable, ino), m.Key...)
	if m.Key == "" {
		b.unlist(ino)
	}
	m.Key = ""
	b.scan(start, b.keys.part(ino, pastParts), func(k key, value []byte) bool {
		var e metadata.Entry
		if m.Phase == Departed && k.portable().is(cookiePart) && b.decode(value, &e) {
			b.reclassify(e.Inode) // It may have been left behind.
		}
		b.out.remove(k)
		count++
		if count == limit {
			m.Key = string(k.portable()[portableHeadSize:])
		}
		return count < limit
	})
	return count
}

// unlist drops an inode's places on this rank's lists, and leaves a forward if it was this rank's.
func (b *Batch) unlist(ino id.Inode) {
	m := &b.ledger.Migration
	n := b.stored(ino)
	if n == nil || n.Trimming {
		b.setCounted(b.keys.trim(ino), nil, false, &b.ledger.Trimming)
	}
	if m.Phase != Departed {
		return
	}
	b.out.put(b.keys.about(forwardTable, ino), &forward{m.Loan.Rank})
	if n == nil { // It was destroyed during the copy. The forward is needed only while its stored results last.
		b.addTombstone(ino, []id.Rank{b.keys.rank})
	} else {
		b.setLists(n, lists{})
		b.reclassify(n.Streams)
	}
}
