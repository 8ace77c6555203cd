package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// obituary tells the ranks that have forwards for an inode to drop them.
type obituary struct {
	Inode id.Inode
	Ranks []id.Rank
	Died  time.Duration // at this age of the rank
}

func (o *obituary) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Uints(c, 2, &o.Ranks)
	wire.Int(c, 3, &o.Died)
}

func (s keyspace) obituary(place uint64) key { return s.table(obituaryTable).number(place) }

func (b *Batch) announceDeath(ino id.Inode, ranks []id.Rank) {
	if len(ranks) > 0 {
		b.Put(b.keys.obituary(b.ledger.ObituaryTail), &obituary{ino, ranks, b.ledger.Age})
		b.ledger.ObituaryTail++
	}
}

// Obituaries returns the forwards that each rank is to drop, of up to limit inodes
// that had died by an age of the rank, and the command to apply once they have.
func (m *Machine) Obituaries(limit uint64, by time.Duration) (due map[id.Rank][]id.Inode, done *metadata.Forgotten, err error) {
	due = map[id.Rank][]id.Inode{}
	err = m.read(func(r *reader) {
		l := r.ledger
		done = &metadata.Forgotten{Before: l.ObituaryHead}
		for ; done.Before < min(l.ObituaryHead+limit, l.ObituaryTail); done.Before++ {
			var o obituary
			if !r.load(r.keys.obituary(done.Before), &o) || o.Died > by {
				return
			}
			for _, rank := range o.Ranks {
				due[rank] = append(due[rank], o.Inode)
			}
		}
	})
	return due, done, err
}

// forget waits for a sweep, which may have yet to write the forward.
func (b *Batch) forget(op *metadata.Forget) metadata.Errno {
	if b.ledger.Migration.Phase == Departed {
		return metadata.ErrAgain
	}
	for _, ino := range op.Inodes {
		b.Remove(b.keys.about(forwardTable, ino))
	}
	return 0
}

func (b *Batch) forgotten(op *metadata.Forgotten) {
	for l := &b.ledger; l.ObituaryHead < min(op.Before, l.ObituaryTail); l.ObituaryHead++ {
		b.Remove(b.keys.obituary(l.ObituaryHead))
	}
}
