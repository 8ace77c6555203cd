package namespace

import "github.com/nasd-project/nasd/metadata"

func (b *Batch) makeRoot(op *metadata.MakeRoot) metadata.Errno {
	var e metadata.Entry
	if b.load(b.keys.root(op.Share), &e) {
		b.reply.Node.After = b.attrIfHere(e.Inode)
		return 0
	}
	n := b.blank(op.Share, metadata.Directory)
	if errno := b.mint(n); errno != 0 {
		return errno
	}
	// A root is its own parent, so ".." cannot leave the share.
	n.Parent = n.Inode
	n.Mode = 0o777 | metadata.Sticky
	b.out.put(b.keys.root(op.Share), &metadata.Entry{Inode: n.Inode})
	b.classify(n)
	b.save(n, &b.reply.Node)
	return 0
}

func (b *Batch) removeRoot(op *metadata.RemoveRoot) metadata.Errno {
	var e metadata.Entry
	if !b.load(b.keys.root(op.Share), &e) {
		return 0
	}
	n, errno := b.findLinked(e.Inode)
	if errno != 0 {
		return errno
	}
	if n.Entries > 0 {
		return metadata.ErrNotEmpty
	}
	b.out.remove(b.keys.root(op.Share))
	b.unlink(n, n, "", &b.reply.Node)
	return 0
}
