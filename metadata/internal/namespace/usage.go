package namespace

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

func (s keyspace) usage(share id.Share) key { return s.table(usageTable).number(uint64(share)) }

// charge returns what n adds to its share's usage.
func (n *inode) charge() metadata.Usage {
	var amount metadata.Amount
	if n.Type == metadata.Regular {
		amount.Bytes = n.Used
	}
	if !n.Hidden && n.Parent != n.Inode {
		amount.Files = 1
	}
	switch {
	case n.Links == 0:
		return metadata.Usage{Share: n.Share}
	case n.trashed():
		return metadata.Usage{Share: n.Share, Trash: amount}
	}
	return metadata.Usage{Share: n.Share, Live: amount}
}

// storeInode stores a changed inode of this rank, and counts the change.
func (b *Batch) storeInode(n *inode) {
	charge := n.charge()
	b.charges.Add(charge.Plus(n.charged.Negated()))
	n.charged = charge
	b.changed[n.Inode] = *n
}

// flushCharges deletes a row that has fallen to zero, since a batch whose changes cancel out would never have made it.
func (b *Batch) flushCharges() {
	for _, change := range b.charges {
		k := b.keys.usage(change.Share)
		usage := metadata.Usage{Share: change.Share}
		b.load(k, &usage)
		usage = usage.Plus(change)
		if usage.Empty() {
			b.out.remove(k)
		} else {
			b.out.put(k, &usage)
		}
	}
	b.charges = nil
}

// stageCharge counts the record of an arriving inode in place of any that was staged before.
func (b *Batch) stageCharge(k key, r metadata.Record) {
	var before, after inode
	staged := slices.Clone(b.ledger.Migration.Usages) // Queries share the old list.
	if b.load(k, &before) {
		staged.Add(before.charge().Negated())
	}
	if !r.Deleted && b.decode(r.Value, &after) {
		staged.Add(after.charge())
	}
	b.ledger.Migration.Usages = staged
}

func (r *reader) usages(share id.Share) (all metadata.Usages) {
	prefix := r.keys.table(usageTable)
	if share != 0 {
		prefix = r.keys.usage(share)
	}
	r.scanAll(prefix, func(_ key, value []byte) bool {
		all = append(all, metadata.Usage{})
		return r.decode(value, &all[len(all)-1])
	})
	return all
}

func (r *reader) getUsage(op *metadata.GetUsage, reply *metadata.Reply) {
	m := &r.ledger.Migration
	reply.Usages = r.usages(op.Share)
	reply.More = m.Phase == Frozen || m.Phase == Departed && r.has(r.keys.decision(m.Txn))
}

// Usages returns the rank's part of each share.
func (m *Machine) Usages() (all metadata.Usages, err error) {
	err = m.read(func(r *reader) { all = r.usages(0) })
	return all, err
}
