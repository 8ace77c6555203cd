package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

func (b *Batch) rename(op *metadata.Rename) metadata.Errno {
	from, errno := b.parent(op.Dir, op.Name, b.cred(), &b.reply.Dir)
	if errno != 0 {
		return errno
	}
	to, errno := b.secondParent(op.ToDir, op.ToName, &b.reply.ToDir)
	if errno != 0 {
		return errno
	}
	if to.Inode == from.Inode {
		to = from
	}
	source, found := b.entry(from.Inode, op.Name)
	target, replacing := b.match(to.Inode, op.ToName, op.Fold)
	if to == from && target == source && op.ToName != op.Name {
		replacing = false // Only its spelling changes.
	}
	otherName := replacing && (to != from || target != source)
	switch {
	case from.Share != to.Share:
		return metadata.ErrCrossShare
	case isDot(op.Name) || isDot(op.ToName):
		return metadata.ErrInvalid
	case !found || op.Expect != 0 && op.Expect != source.Inode:
		return metadata.ErrNotFound
	case otherName && op.Keep:
		return metadata.ErrExists
	case otherName && target.Inode == source.Inode && op.Fold && b.ledger.Format() >= wire.Format2:
		return b.remove(&metadata.Remove{Dir: op.Dir, Name: op.Name}) // Windows leaves only the target.
	case replacing && target.Inode == source.Inode:
		return 0 // POSIX: two names of one file both stay.
	}
	n, errno := b.findLinked(source.Inode)
	if errno != 0 {
		return errno
	}
	var replaced *inode
	if replacing {
		replaced, errno = b.findLinked(target.Inode)
		if errno != 0 {
			return errno
		}
	}
	if errno := b.mayMove(n, from, to, replaced); errno != 0 {
		return errno
	}
	if b.grantConflicts(n) || b.grantConflicts(replaced) {
		return metadata.ErrGranted
	}
	if b.claimConflicts(n, claim.Moving) ||
		b.claimConflicts(replaced, b.removal()) ||
		b.viaOpenOf(n) && b.claimConflicts(to, claim.Adding) {
		return metadata.ErrClaimed
	}

	b.modify(from, &b.reply.Dir)
	b.reply.ToDir.Before = b.reply.Dir.Before
	if to != from {
		b.modify(to, &b.reply.ToDir)
	}
	b.dropEntry(from, source)
	switch {
	case replacing:
		// The name keeps its cookie, so a listing in progress sees it once.
		b.dropEntry(to, target)
		b.putEntry(to, op.ToName, target.Cookie, n)
		var shown metadata.Change
		b.unlink(replaced, to, target.Name, &shown)
		b.reply.Replaced = shown.After
	case to == from && b.ledger.Format() >= wire.Format2:
		// The entry keeps its place, so a program that renames what it lists does not meet it again.
		b.putEntry(to, op.ToName, source.Cookie, n)
	default:
		b.addEntry(to, op.ToName, n)
	}
	b.changeName(n, to, &b.reply.Node)
	if n.Share == to.Share {
		n.setName(to, op.ToName)
	}
	n.PreSillyName = ""
	if to == from && sillyName.MatchString(op.ToName) {
		n.PreSillyName = op.Name
	}
	b.renameClaims(n, claim.Name{Dir: from.Inode, Name: op.Name}, claim.Name{Dir: to.Inode, Name: op.ToName})
	b.classify(n)
	b.save(n, &b.reply.Node)
	b.save(from, &b.reply.Dir)
	b.save(to, &b.reply.ToDir)
	return 0
}

// mayMove checks a rename in the order that Linux does.
func (b *Batch) mayMove(n, from, to, replaced *inode) metadata.Errno {
	isDir := n.Type == metadata.Directory
	reparented := isDir && from != to
	if reparented {
		if errno := b.checkLoop(n, from, to); errno != 0 {
			return errno
		}
	}
	errno := b.mayDrop(from, n)
	switch {
	case errno != 0:
	case replaced != nil:
		errno = b.mayReplace(to, replaced, n.Type)
	default:
		errno = b.mayAdd(to, n.Type)
	}
	if errno == 0 && reparented && n.UnderPosix() && !n.Permits(b.cred(), metadata.MayWrite) {
		return metadata.ErrAccess // Its ".." would change.
	}
	return errno
}

// mayReplace checks the right to take an old name from dir and to put a new one there. An ACL may give only the first.
func (b *Batch) mayReplace(dir, old *inode, kind metadata.Type) metadata.Errno {
	errno := b.mayDestroy(dir, old, kind == metadata.Directory)
	if errno == 0 && b.ledger.Format() >= wire.Format2 && !b.hasRightToAdd(dir, kind) {
		return metadata.ErrAccess
	}
	return errno
}

// checkLoop refuses to move a directory below itself. It borrows the ancestors
// that it walks, which serialises it with any move that could change its answer.
// It stops at one that is also above n, so most renames need no other rank.
func (b *Batch) checkLoop(n, from, to *inode) metadata.Errno {
	above := map[id.Inode]bool{}
	for dir := from; !above[dir.Inode]; {
		above[dir.Inode] = true
		parent, errno := b.find(dir.Parent)
		if errno != 0 {
			break
		}
		dir = parent
	}
	for dir := to; !above[dir.Inode] && dir.Parent != dir.Inode; {
		if dir.Inode == n.Inode {
			return metadata.ErrInvalid
		}
		var errno metadata.Errno
		dir, errno = b.findOrBorrow(metadata.Want{Inode: dir.Parent, Ancestors: true})
		if errno != 0 {
			return errno
		}
	}
	return 0
}
