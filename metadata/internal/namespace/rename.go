package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

func (b *Batch) rename(op *metadata.Rename) metadata.Errno {
	from, errno := b.parent(op.Dir, op.Name, b.cred(), &b.reply.Dir)
	if errno != 0 {
		return errno
	}
	to, errno := b.parent(op.ToDir, op.ToName, b.cred(), &b.reply.ToDir)
	if errno != 0 {
		return errno
	}
	if to.Inode == from.Inode {
		to = from
	}
	source, found := b.entry(from.Inode, op.Name)
	target, replacing := b.entry(to.Inode, op.ToName)
	switch {
	case from.Share != to.Share:
		return metadata.ErrCrossShare
	case isDot(op.Name) || isDot(op.ToName):
		return metadata.ErrInvalid
	case !found:
		return metadata.ErrNotFound
	case replacing && target.Inode == source.Inode:
		return 0 // POSIX: two names of one file both stay.
	}
	n := b.linked(source.Inode)
	var replaced *inode
	if replacing {
		replaced = b.linked(target.Inode)
	}
	if errno := b.mayMove(n, from, to, replaced); errno != 0 {
		return errno
	}
	if b.contested(n) || b.contested(replaced) {
		return metadata.ErrGranted
	}

	b.modify(from, &b.reply.Dir)
	if b.reply.ToDir.Before = b.reply.Dir.Before; to != from {
		b.modify(to, &b.reply.ToDir)
	}
	b.dropEntry(from, source)
	if replacing {
		// The name keeps its cookie, so a listing in progress sees it once.
		b.dropEntry(to, target)
		b.putEntry(to, op.ToName, target.Cookie, n)
		var shown metadata.Change
		b.unlink(replaced, &shown)
		b.reply.Replaced = shown.After
	} else {
		b.addEntry(to, op.ToName, n)
	}
	b.change(n, &b.reply.Node)
	n.Parent = to.Inode
	b.save(n, &b.reply.Node)
	b.save(from, &b.reply.Dir)
	b.save(to, &b.reply.ToDir)
	return 0
}

// mayMove checks a rename in the order that Linux does.
func (b *Batch) mayMove(n, from, to, replaced *inode) metadata.Errno {
	isDir := n.Type == metadata.Directory
	reparented := isDir && from != to
	if reparented && b.within(to, n.Inode) {
		return metadata.ErrInvalid
	}
	errno := b.mayDrop(from, n)
	switch {
	case errno != 0:
	case replaced != nil:
		errno = b.mayDestroy(to, replaced, isDir)
	default:
		errno = b.mayAdd(to, n.Type)
	}
	if errno == 0 && reparented && !n.Permits(b.cred(), metadata.MayWrite) {
		return metadata.ErrAccess // Its ".." would change.
	}
	return errno
}

// within reports whether dir is the given directory or lies below it.
func (b *Batch) within(dir *inode, ancestor id.Inode) bool {
	for dir.Inode != ancestor && dir.Parent != dir.Inode {
		dir = b.linked(dir.Parent)
	}
	return dir.Inode == ancestor
}
