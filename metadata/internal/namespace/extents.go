package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

func (b *Batch) putExtent(n *inode, e metadata.Extent) {
	b.out.put(b.keys.extent(n.Inode, e.End()), &e)
	n.Extents++
	n.Used += e.Length
}

// punch makes a hole of a range, as far as it can by cutting limit extents,
// and returns the part that it did not reach.
func (b *Batch) punch(n *inode, hole metadata.Range, limit int) (rest metadata.Range) {
	if n.Extents == 0 || hole.Offset >= n.Size && !n.Trimming {
		return rest
	}
	cut, more := b.extents(n.Inode, hole, limit)
	for _, e := range cut {
		b.out.remove(b.keys.extent(n.Inode, e.End()))
		n.Extents--
		n.Used -= e.Length
		if e.Offset < hole.Offset {
			b.putExtent(n, e.Clip(metadata.Range{Length: hole.Offset}))
		}
		if e.End() > hole.End() {
			b.putExtent(n, e.Clip(beyond(hole.End())))
		}
		b.release(e.Object, e.Intersect(hole).Length)
	}
	if more {
		return hole.Intersect(beyond(cut[len(cut)-1].End()))
	}
	return rest
}

// beyond returns everything from an offset on.
func beyond(offset uint64) metadata.Range {
	return metadata.Range{Offset: offset, Length: metadata.MaxFileSize - offset}
}

// release gives up some bytes of an object, and queues it for deletion with the last.
func (b *Batch) release(object id.Object, size uint64) {
	k := b.keys.object(object)
	var ref reference
	if !b.load(k, &ref) || ref.Live < size {
		b.fail(errInconsistent)
		return
	}
	ref.Live -= size
	if ref.Live > 0 {
		b.out.put(k, &ref)
		return
	}
	b.out.remove(k)
	b.out.put(b.keys.garbage(b.ledger.GarbageTail), &object)
	b.ledger.GarbageTail++
}
