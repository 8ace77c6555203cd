package namespace

import "github.com/nasd-project/nasd/metadata"

func (b *Batch) remove(op *metadata.Remove) metadata.Errno {
	dir, errno := b.parent(op.Dir, op.Name, b.cred(), &b.reply.Dir)
	if errno != 0 {
		return errno
	}
	e, found := b.entry(dir.Inode, op.Name)
	switch {
	case isDot(op.Name) && !op.IsDir:
		return metadata.ErrIsDir
	case op.Name == ".":
		return metadata.ErrInvalid
	case op.Name == "..":
		return metadata.ErrNotEmpty
	case !found:
		return metadata.ErrNotFound
	}
	n := b.linked(e.Inode)
	if errno := b.mayDestroy(dir, n, op.IsDir); errno != 0 {
		return errno
	}
	if b.contested(n) {
		return metadata.ErrGranted
	}
	b.unlink(n, &b.reply.Node)
	b.modify(dir, &b.reply.Dir)
	b.dropEntry(dir, e)
	b.save(dir, &b.reply.Dir)
	return 0
}

// mayDestroy checks that n's name in dir can be removed or overwritten.
func (b *Batch) mayDestroy(dir, n *inode, wantDir bool) metadata.Errno {
	if errno := b.mayDrop(dir, n); errno != 0 {
		return errno
	}
	switch isDir := n.Type == metadata.Directory; {
	case isDir && !wantDir:
		return metadata.ErrIsDir
	case !isDir && wantDir:
		return metadata.ErrNotDir
	case n.Entries > 0:
		return metadata.ErrNotEmpty
	}
	return 0
}

// unlink takes one name from n, and destroys it with the last.
func (b *Batch) unlink(n *inode, shown *metadata.Change) {
	b.change(n, shown)
	if n.Links--; n.Links == 0 || n.Type == metadata.Directory {
		n.Links = 0
		b.shrink(n, 0)
		b.ledger.Inodes--
	}
	b.save(n, shown)
}
