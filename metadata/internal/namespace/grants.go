package namespace

import (
	"maps"

	"github.com/nasd-project/nasd/metadata"
)

// A grant is stored in its inode, and is good while its epoch is at or above
// its head's floor. Raising the floor ends any number of grants in one write.

func (b *Batch) setHead(s metadata.Standing) {
	b.heads = maps.Clone(b.heads) // Queries share the old map.
	b.heads[s.Head] = s
	b.out.put(b.keys.head(s.Head), &s)
}

func (b *Batch) learnHeads(news []metadata.Standing) {
	for _, s := range news {
		if merged := b.heads[s.Head].Merge(s); merged != b.heads[s.Head] {
			b.setHead(merged)
		}
	}
}

// fenced reports whether the command comes from an incarnation that has ended.
func (b *Batch) fenced() bool {
	from := b.request.From
	_, attaching := b.request.Op.(*metadata.Attach)
	if attaching || from.Head == 0 {
		return false
	}
	if from.Epoch.Incarnation() > b.heads[from.Head].Floor { // Rank 0 has attached it, and this rank is yet to hear.
		b.setHead(metadata.Standing{Head: from.Head, Floor: from.Epoch.Incarnation(), Attached: true})
	}
	return !b.heads[from.Head].Runs(from.Epoch)
}

func (b *Batch) attach(op *metadata.Attach) metadata.Errno {
	node := b.request.From.Head
	if b.displaced(node, op.Ticket) {
		return metadata.ErrNotOwner
	}
	b.reply.Epoch = max(op.AtLeast, b.heads[node].Floor.NextIncarnation())
	b.setHead(metadata.Standing{Head: node, Floor: b.reply.Epoch, Attached: true})
	return 0
}

func (b *Batch) returnGrants(op *metadata.Return) {
	from := b.request.From
	before := min(op.Before, from.Epoch)
	if from.Head != 0 && before > b.heads[from.Head].Floor {
		b.setHead(metadata.Standing{Head: from.Head, Floor: before, Attached: true})
	}
}

func (b *Batch) fence(op *metadata.Fence) {
	if head := b.heads[op.Head.Head]; head.Runs(op.Head.Epoch) {
		b.setHead(metadata.Standing{Head: head.Head, Floor: head.Floor})
	}
}

// grantConflicts reports whether another head holds n's grant, and names n in the reply if so.
func (b *Batch) grantConflicts(n *inode) bool {
	if n == nil || n.Grant.Head == 0 || n.Grant.Head == b.request.From.Head {
		return false
	}
	b.reply.Node = metadata.Change{After: n.Attr}
	return true
}

// grantToCaller gives or renews the grant on n, which no other head may hold.
func (b *Batch) grantToCaller(n *inode) {
	if from := b.request.From; b.grantValid(from) && from.Epoch > n.Grant.Epoch {
		n.Grant = from
	}
}

func (b *Batch) acquire(op *metadata.Acquire) metadata.Errno {
	n, errno := b.file(op.Inode)
	if errno != 0 {
		return errno
	}
	if b.grantConflicts(n) {
		return metadata.ErrGranted
	}
	b.grantToCaller(n)
	b.save(n, &b.reply.Node)
	return 0
}

func (b *Batch) handOver(op *metadata.HandOver) metadata.Errno {
	n, errno := b.file(op.Inode)
	if errno == 0 && n.Grant.Head == b.request.From.Head {
		n.Grant = op.To
		b.save(n, &b.reply.Node)
	}
	return errno
}
