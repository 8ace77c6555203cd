package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// tombstone stands for a destroyed inode, until the ranks that have forwards for it have dropped them.
type tombstone struct {
	Inode       id.Inode
	Ranks       []id.Rank
	DestroyedAt time.Duration // at this age of the rank
}

func (t *tombstone) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &t.Inode)
	wire.Uints(c, 2, &t.Ranks)
	wire.Int(c, 3, &t.DestroyedAt)
}

func (s keyspace) tombstone(place uint64) key { return s.table(tombstoneTable).number(place) }

func (b *Batch) addTombstone(ino id.Inode, ranks []id.Rank) {
	if len(ranks) > 0 {
		b.out.put(b.keys.tombstone(b.ledger.TombstoneTail), &tombstone{ino, ranks, b.ledger.Age})
		b.ledger.TombstoneTail++
	}
}

// Tombstones returns the forwards that each rank is to drop, of up to limit inodes
// that had been destroyed by an age of the rank, and the command to apply once they have.
func (m *Machine) Tombstones(limit uint64, by time.Duration) (due map[id.Rank][]id.Inode, done *metadata.Forgotten, err error) {
	due = map[id.Rank][]id.Inode{}
	err = m.read(func(r *reader) {
		l := r.ledger
		done = &metadata.Forgotten{Before: l.TombstoneHead}
		for ; done.Before < min(l.TombstoneHead+limit, l.TombstoneTail); done.Before++ {
			var t tombstone
			if !r.load(r.keys.tombstone(done.Before), &t) || t.DestroyedAt > by {
				return
			}
			for _, rank := range t.Ranks {
				due[rank] = append(due[rank], t.Inode)
			}
		}
	})
	return due, done, err
}

// forget is refused during the clean-up of a departure, which could write a forward after this has dropped it.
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
