package namespace

import (
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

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
	case !found || op.Expect != 0 && op.Expect != e.Inode:
		return metadata.ErrNotFound
	}
	n, errno := b.findLinked(e.Inode)
	if errno == metadata.ErrIO && dir.Permits(b.cred(), metadata.MayWrite) {
		b.dropName(dir, e) // A recovery has lost its inode.
		return 0
	}
	if errno != 0 {
		return errno
	}
	if errno := b.mayDestroy(dir, n, op.IsDir); errno != 0 {
		return errno
	}
	if b.grantConflicts(n) {
		return metadata.ErrGranted
	}
	// A delete that is due has met the share modes already, and the opens that remain are of other names.
	due := b.deleteIsDue(n, claim.Name{Dir: dir.Inode, Name: e.Name})
	if !due && b.claimConflicts(n, b.removal()) {
		return metadata.ErrClaimed
	}
	b.unlink(n, dir, e.Name, &b.reply.Node)
	b.dropName(dir, e)
	return 0
}

func (b *Batch) removal() claim.Intent {
	if b.request.Via.Inode != 0 {
		return claim.Replacing
	}
	return claim.Removing
}

func (b *Batch) dropName(dir *inode, e metadata.Entry) {
	b.modify(dir, &b.reply.Dir)
	b.dropEntry(dir, e)
	b.save(dir, &b.reply.Dir)
}

// mayDestroy checks that n's name in dir can be removed or overwritten.
func (b *Batch) mayDestroy(dir, n *inode, wantDir bool) metadata.Errno {
	if errno := b.mayDrop(dir, n); errno != 0 {
		return errno
	}
	isDir := n.Type == metadata.Directory
	switch {
	case isDir && !wantDir:
		return metadata.ErrIsDir
	case !isDir && wantDir:
		return metadata.ErrNotDir
	case n.Entries > 0:
		return metadata.ErrNotEmpty
	}
	return 0
}

// unlink takes one name from n, and disposes of it with the last.
func (b *Batch) unlink(n, dir *inode, name string, shown *metadata.Change) {
	isDir := n.Type == metadata.Directory
	b.changeName(n, dir, shown)
	b.renameClaims(n, claim.Name{Dir: dir.Inode, Name: name}, claim.Name{})
	if n.Share != dir.Share {
		n.Viewed--
	} else if isDir || n.Links == n.Viewed+1 {
		b.noteDeletion(n, name)
	}
	last := isDir || n.Links == 1
	switch {
	case last && b.request.Disposal.Hold == n.Inode:
		b.dispose(n, b.request.From)
	case last:
		b.dispose(n, metadata.Grant{})
	case n.Parent == dir.Inode && n.Name == name:
		n.Links--
		n.Parent, n.Name = 0, ""
		b.classify(n)
	default:
		n.Links--
	}
	b.save(n, shown)
}

// changeName is change for one of n's names. A name in a view leaves the ctime alone,
// so that the file's own share sees no change.
func (b *Batch) changeName(n, dir *inode, shown *metadata.Change) {
	shown.Before = n.Stamp()
	if n.Share == dir.Share {
		b.change(n, shown)
	}
}

func (b *Batch) destroy(n *inode) {
	if b.keys.borrowing.has(n.Inode) {
		return // Its own rank does so when it takes it back.
	}
	b.shrink(n, 0)
	b.strip(n)
	b.editClaims(n, func(t *claim.Table) { *t = claim.Table{} })
	b.ledger.Inodes--
	b.addTombstone(n.Inode, n.Trail)
}
