package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// sweepLimit is about how many keys one Sweep visits.
const sweepLimit = 2048

// sweep turns what a mark implies into the records themselves, and drops the mark.
// It deletes key by key, because a range deletion for each inode would slow every read.
func (b *Batch) sweep() {
	m := &b.ledger.Migration
	if !m.Phase.Over() {
		return
	}
	b.flushInodes()
	budget, marks := sweepLimit, b.keys.marks(m)
	b.scan(b.keys.mark(m, m.Swept), marks.past(), func(k key, _ []byte) bool {
		m.Swept = id.Inode(k.lastNumber())
		if m.Phase == Departed || m.Phase == Refused {
			budget -= b.erase(m.Swept, budget)
			if budget <= 0 {
				return false
			}
		}
		if m.Phase == Arrived {
			b.out.remove(b.keys.about(forwardTable, m.Swept))
			b.reclassify(m.Swept)
		}
		b.out.remove(k)
		budget -= 2
		return budget > 0
	})
	if budget > 0 {
		*m = Migration{}
		b.forEachListed(splitTable, MaxSplits, b.reclassify) // A parent may have come to one.
		b.ledger.SplitVersion++
	}
}

// erase deletes up to limit keys of an inode that is another rank's, and returns how many.
func (b *Batch) erase(ino id.Inode, limit int) (count int) {
	m := &b.ledger.Migration
	start := append(b.keys.about(inodeTable, ino), m.Key...)
	if m.Key == "" {
		b.leave(ino)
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

// leave drops an inode's places on this rank's lists, and leaves a forward if it was this rank's.
func (b *Batch) leave(ino id.Inode) {
	m := &b.ledger.Migration
	n := b.stored(ino)
	if n == nil || n.Trimming {
		b.setCounted(b.keys.trim(ino), nil, false, &b.ledger.Trimming)
	}
	if m.Phase != Departed {
		return
	}
	b.out.put(b.keys.about(forwardTable, ino), &forward{m.Loan.Rank})
	if n == nil { // It was destroyed on the way, and its stored results went on.
		b.announceDeath(ino, []id.Rank{b.keys.rank})
	} else {
		b.list(n, standing{})
		b.reclassify(n.Streams)
	}
}
