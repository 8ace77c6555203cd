package namespace

import (
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
)

func (b *Batch) link(op *metadata.Link) metadata.Errno {
	if _, errno := b.find(op.Dir); errno != 0 {
		return errno
	}
	n, errno := b.findOrBorrow(metadata.Want{Inode: op.Inode})
	if errno != 0 {
		return errno
	}
	if b.grantConflicts(n) {
		return metadata.ErrGranted
	}
	b.reply.Node.After = n.Attr
	dir, errno := b.parent(op.Dir, op.Name, b.cred(), &b.reply.Dir)
	if errno != 0 {
		return errno
	}
	_, taken := b.match(dir.Inode, op.Name, op.Fold)
	switch {
	case taken || isDot(op.Name):
		return metadata.ErrExists
	case dir.Nameless && b.ledger.Format() >= wire.Format2:
		return metadata.ErrNotFound
	case n.Share != dir.Share && (op.Restore || !op.View && n.Viewed == 0):
		return metadata.ErrCrossShare
	case !dir.Rights(b.cred()).Has(acl.WriteData):
		return metadata.ErrAccess
	case n.Nameless != op.Restore || op.Restore && !b.heldByCaller(n):
		return metadata.ErrNotFound
	case n.Type == metadata.Directory && !op.Restore:
		return metadata.ErrNotOwner // EPERM, as link(2) gives
	case n.Links >= metadata.MaxLinks:
		return metadata.ErrTooManyLinks
	case b.full:
		return metadata.ErrNoSpace
	}
	b.changeName(n, dir, &b.reply.Node)
	switch {
	case op.Restore:
		n.Nameless = false
		n.Holder = metadata.Grant{}
		n.TrashPath = ""
		n.Deleted = metadata.Time{}
		n.setName(dir, op.Name)
		b.classify(n)
	case n.Share != dir.Share:
		n.Links++
		n.Viewed++
	default:
		n.Links++
		n.TrashPath = ""
	}
	b.save(n, &b.reply.Node)
	b.modify(dir, &b.reply.Dir)
	b.addEntry(dir, op.Name, n)
	b.save(dir, &b.reply.Dir)
	return 0
}
