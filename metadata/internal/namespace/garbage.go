package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// Garbage returns up to limit objects that no inode uses any more, and the
// command to apply once they are deleted.
func (m *Machine) Garbage(limit uint64) (objects []id.Object, done *metadata.Collected, err error) {
	err = m.read(func(r *reader, l *Ledger) {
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
		b.Remove(b.keys.garbage(l.GarbageHead))
	}
}

// fate can call an object dead because Write refuses one of a returned or fenced epoch.
func (r *reader) fate(object id.Object) id.Fate {
	switch head := r.heads[object.Head]; {
	case r.load(r.keys.object(object), &reference{}):
		return id.Live
	case head.Ended(object.Epoch):
		return id.Dead
	}
	return id.Pending
}
