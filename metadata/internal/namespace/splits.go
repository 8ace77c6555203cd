package namespace

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// An inode whose parent is on another rank is one of two kinds. A split point was
// put there on purpose. A stray was left there by a rename or a migration, and is
// to follow its parent. Share roots and pinned directories are split points too.

// MaxSplits is how many split points a rank takes.
const MaxSplits = 4096

// classify brings the lists up to date with n, which the caller then saves.
func (b *Batch) classify(n *inode) {
	if b.keys.borrowing.has(n.Inode) {
		return // Its own rank does so when it takes it back.
	}
	root := n.Parent == n.Inode
	apart := !root && n.Parent != 0 && b.own(n.Parent) == nil
	split := root || n.Pinned || apart && n.Split
	if n.Links == 0 {
		b.setLists(n, lists{})
	} else {
		b.setLists(n, lists{
			Split:   split,
			Stray:   apart && !split,
			Claimed: n.Claims.Has(claim.Any),
			Held:    n.Holder.Head != 0,
			Trashed: n.trashed(),
		})
	}
}

// setLists puts n on the given lists, and takes it off the others.
func (b *Batch) setLists(n *inode, on lists) {
	if n.Split || on.Split {
		before := b.ledger.Splits
		b.setCounted(b.keys.about(splitTable, n.Inode), nil, on.Split, &b.ledger.Splits)
		if b.ledger.Splits != before {
			b.ledger.SplitVersion++
		}
	}
	if n.Stray || on.Stray {
		b.setCounted(b.keys.about(strayTable, n.Inode), nil, on.Stray, &b.ledger.Strays)
	}
	if n.Claimed || on.Claimed {
		b.setCounted(b.keys.about(claimedTable, n.Inode), nil, on.Claimed, &b.ledger.Claimed)
	}
	if n.Held || on.Held {
		b.setCounted(b.keys.about(heldTable, n.Inode), nil, on.Held, &b.ledger.Held)
	}
	if n.Trashed || on.Trashed {
		b.setCounted(b.keys.trash(n.Share, n.deletion()), nil, on.Trashed, &b.ledger.Trashed)
	}
	n.lists = on
}

// reclassify is classify for an inode that may not be this rank's.
func (b *Batch) reclassify(ino id.Inode) {
	if n := b.own(ino); n != nil {
		before := n.lists
		b.classify(n)
		if n.lists != before {
			b.changed[ino] = *n
		}
	}
}

func (r *reader) forEachListed(t table, limit int, visit func(id.Inode)) {
	var listed []id.Inode
	r.scanAll(r.keys.table(t), func(k key, _ []byte) bool {
		listed = append(listed, id.Inode(k.lastNumber()))
		return len(listed) < limit
	})
	for _, ino := range listed {
		visit(ino)
	}
}

func (b *Batch) pin(op *metadata.Pin) metadata.Errno {
	n, errno := b.find(op.Dir)
	switch {
	case errno != 0:
		return errno
	case n.Type != metadata.Directory:
		return metadata.ErrNotDir
	case op.Pinned && !n.Split && b.ledger.Splits >= MaxSplits:
		return metadata.ErrCrowded
	}
	n.Pinned = op.Pinned
	b.classify(n)
	b.save(n, &b.reply.Node)
	return 0
}

func (b *Batch) rejoin(op *metadata.Rejoin) {
	for _, ino := range op.Inodes {
		n, errno := b.find(ino)
		if errno != 0 || n.Pinned {
			continue
		}
		if slices.Contains(op.Lost, n.Parent) && n.Type != metadata.Directory {
			n.Parent, n.Name = 0, ""
		}
		b.setLists(n, lists{})
		b.classify(n)
		b.changed[ino] = *n
	}
}

func (r *reader) listSplits(reply *metadata.Reply) {
	r.forEachListed(splitTable, int(r.ledger.Splits), func(ino id.Inode) {
		if n := r.own(ino); n != nil {
			reply.Splits = append(reply.Splits, metadata.Split{Dir: ino, Share: n.Share, Pinned: n.Pinned})
		}
	})
	m := &r.ledger.Migration
	reply.More = m.Phase != Settled || r.ledger.Strays > 0
	// The sum means nothing, but changes while the rank makes progress.
	reply.Count = m.Stages + uint64(m.CleanedTo) + r.ledger.Inodes/uint64(cleanUpLimit)
}

// Strays returns up to limit strays, under their parents.
func (m *Machine) Strays(limit int) (byParent map[id.Inode][]id.Inode, err error) {
	byParent = map[id.Inode][]id.Inode{}
	err = m.read(func(r *reader) {
		if r.ledger.Strays == 0 {
			return
		}
		r.forEachListed(strayTable, min(limit, int(r.ledger.Strays)), func(ino id.Inode) {
			if n := r.own(ino); n != nil {
				byParent[n.Parent] = append(byParent[n.Parent], ino)
			}
		})
	})
	return byParent, err
}
