package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// Garbage returns up to limit objects that no inode uses any more, and the
// command to apply once they are deleted.
func (m *Machine) Garbage(limit uint64) (objects []id.Object, done *metadata.Collected, err error) {
	err = m.read(func(r *reader) {
		l := r.ledger
		done = &metadata.Collected{Before: min(l.GarbageHead+limit, l.GarbageTail)}
		if done.Before == l.GarbageHead {
			return
		}
		r.scan(r.keys.garbage(l.GarbageHead), r.keys.garbage(done.Before), func(_ key, value []byte) bool {
			objects = append(objects, id.Object{})
			return r.decode(value, &objects[len(objects)-1])
		})
	})
	return objects, done, err
}

func (b *Batch) collected(op *metadata.Collected) {
	for l := &b.ledger; l.GarbageHead < min(op.Before, l.GarbageTail); l.GarbageHead++ {
		b.out.remove(b.keys.garbage(l.GarbageHead))
	}
}

// judge tells the sweep an object's fate, and which rank knows it. An object that no inode uses
// is dead once its epoch has been returned or fenced, because Write then refuses it.
func (r *reader) judge(object id.Object) (id.Fate, id.Rank) {
	if r.own(object.Inode) == nil {
		if next, known := r.nextHop(object.Inode); known {
			return id.Pending, next
		}
	}
	custody := r.custody(object.Inode)
	switch {
	case custody != refused && r.has(r.keys.object(object)):
		return id.Live, r.keys.rank
	case custody != frozen && r.heads[object.Head].Ended(object.Epoch):
		// A frozen inode's new rank may not have heard that the epoch has ended, and could yet take the object.
		return id.Dead, r.keys.rank
	}
	return id.Pending, r.keys.rank
}
