package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// tombstone tells the ranks that have forwards for an inode to drop them.
type tombstone struct {
	Inode id.Inode
	Ranks []id.Rank
	Died  time.Duration // at this age of the rank
}

func (o *tombstone) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Uints(c, 2, &o.Ranks)
	wire.Int(c, 3, &o.Died)
}

func (s keyspace) tombstone(place uint64) key { return s.table(tombstoneTable).number(place) }

func (b *Batch) announceDeath(ino id.Inode, ranks []id.Rank) {
	if len(ranks) > 0 {
		b.out.put(b.keys.tombstone(b.ledger.TombstoneTail), &tombstone{ino, ranks, b.ledger.Age})
		b.ledger.TombstoneTail++
	}
}

// Tombstones returns the forwards that each rank is to drop, of up to limit inodes
// that had died by an age of the rank, and the command to apply once they have.
func (m *Machine) Tombstones(limit uint64, by time.Duration) (due map[id.Rank][]id.Inode, done *metadata.Forgotten, err error) {
	due = map[id.Rank][]id.Inode{}
	err = m.read(func(r *reader) {
		l := r.ledger
		done = &metadata.Forgotten{Before: l.TombstoneHead}
		for ; done.Before < min(l.TombstoneHead+limit, l.TombstoneTail); done.Before++ {
			var o tombstone
			if !r.load(r.keys.tombstone(done.Before), &o) || o.Died > by {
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
		b.out.remove(b.keys.about(forwardTable, ino))
	}
	return 0
}

func (b *Batch) forgotten(op *metadata.Forgotten) {
	for l := &b.ledger; l.TombstoneHead < min(op.Before, l.TombstoneTail); l.TombstoneHead++ {
		b.out.remove(b.keys.tombstone(l.TombstoneHead))
	}
}
