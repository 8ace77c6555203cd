package namespace

import (
	"strings"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// directorySize is the size that every directory reports.
const directorySize = 4096

func (b *Batch) create(op *metadata.Create) metadata.Errno {
	dir, errno := b.parent(op.Dir, op.Name, b.cred(), &b.reply.Dir)
	if errno != 0 {
		return errno
	}
	if isDot(op.Name) {
		return metadata.ErrExists
	}
	if e, taken := b.match(dir.Inode, op.Name, op.Fold); taken {
		return b.reuse(op, e)
	}
	if errno := b.mayAdd(dir, op.Type); errno != 0 {
		return errno
	}
	if op.OverQuota && !dir.Hidden {
		return metadata.ErrQuota
	}
	n, errno := b.draft(dir, op)
	if errno != 0 {
		return errno
	}
	n.Split = op.Type == metadata.Directory && dir.Depth < op.Spread && !dir.Pinned
	if n.Split {
		n.Inode = b.keys.borrowing.fresh()
		if n.Inode == 0 {
			return metadata.ErrRemote // The leader borrows a number from the rank whose turn it is.
		}
	} else if errno := b.mint(n); errno != 0 {
		return errno
	}
	switch op.Type {
	case metadata.Regular:
		b.grantToCaller(n)
	case metadata.Symlink:
		b.setInline(n, []byte(op.LinkTo))
	default:
	}
	b.putXattrs(n, op.Update.Xattrs.With(nil))
	if op.Opens {
		b.applyClaim(n, &op.Opening)
	}
	b.save(n, &b.reply.Node)
	b.modify(dir, &b.reply.Dir)
	b.addEntry(dir, op.Name, n)
	b.save(dir, &b.reply.Dir)
	return 0
}

// reuse decides a Create whose name is taken.
func (b *Batch) reuse(op *metadata.Create, e metadata.Entry) metadata.Errno {
	if op.IfExists == metadata.Refuse || op.Type != metadata.Regular || e.Type != metadata.Regular {
		return metadata.ErrExists
	}
	n, errno := b.findLinked(e.Inode)
	if errno != 0 {
		return errno
	}
	if op.IfExists == metadata.MatchVerifier && (!n.Exclusive || n.Verifier != op.Verifier) {
		return metadata.ErrExists
	}
	if op.IfExists == metadata.Reuse && op.Update.Has(metadata.FieldSize) {
		// This is an open, so the owner's exemption for open files does not apply.
		if !n.Permits(b.cred(), metadata.MayWrite) {
			return metadata.ErrAccess
		}
		if n.Grant.Head != 0 && op.Flushed != n.Inode {
			b.reply.Node.After = n.Attr
			return metadata.ErrGranted
		}
		resize := metadata.Update{Set: metadata.FieldSize, Size: op.Update.Size}
		return b.setAttr(&metadata.SetAttr{Inode: n.Inode, Update: resize})
	}
	b.reply.Node.After = n.Attr
	return 0
}

// draft works out a new inode, all but its number.
func (b *Batch) draft(dir *inode, op *metadata.Create) (*inode, metadata.Errno) {
	cred := b.cred()
	update := op.Update
	n := b.blank(dir.Share, op.Type)
	n.UID, n.GID = cred.UID, cred.GID
	n.Hidden = dir.Hidden
	n.setName(dir, op.Name)
	if op.IfExists == metadata.MatchVerifier {
		n.Exclusive, n.Verifier = true, op.Verifier
	}
	switch op.Type {
	case metadata.Regular, metadata.Directory, metadata.Socket, metadata.FIFO:
	case metadata.BlockDevice, metadata.CharDevice:
		n.Device = op.Device
		if !cred.Root() {
			return nil, metadata.ErrNotOwner
		}
	case metadata.Symlink:
		if len(op.LinkTo) > metadata.MaxTarget {
			return nil, metadata.ErrNameTooLong
		}
		if op.LinkTo == "" || strings.Contains(op.LinkTo, "\x00") {
			return nil, metadata.ErrInvalid
		}
		n.Mode = 0o777
		n.Size = uint64(len(op.LinkTo))
	default:
		return nil, metadata.ErrInvalid
	}

	inherits := dir.Mode&metadata.SetGID != 0
	if inherits {
		n.GID = dir.GID
	}
	if op.Type != metadata.Regular {
		update.Set &^= metadata.FieldSize
	}
	// Some clients name the owner that they expect, even when they are
	// squashed. Like Linux's server, ignore an owner that cannot be honoured.
	if !cred.Root() {
		update.Set &^= metadata.FieldUID
		if inherits || !cred.InGroup(update.GID) {
			update.Set &^= metadata.FieldGID
		}
	}
	if errno := b.checkPermissions(&update); errno != 0 {
		return nil, errno
	}
	if update.Size > metadata.MaxFileSize || update.Xattrs.Size() > metadata.MaxXattrs {
		return nil, metadata.ErrTooBig
	}
	if update.Has(metadata.FieldSize) {
		n.Size = update.Size
	}
	b.assign(n, &update)
	b.inherit(n, dir, &update)
	if inherits && op.Type == metadata.Directory {
		n.Mode |= metadata.SetGID
	}
	return n, 0
}

// blank returns an inode that only its owner, root, may use.
func (b *Batch) blank(share id.Share, kind metadata.Type) *inode {
	n := &inode{Attr: metadata.Attr{
		Share: share, Type: kind, Mode: 0o600, Links: 1,
		Atime: b.now, Mtime: b.now, Ctime: b.now, Birth: b.now,
	}}
	if kind == metadata.Regular {
		n.DOS = metadata.Archive
	}
	if kind == metadata.Directory {
		n.Mode = 0o700
		n.Links = 2
		n.Size, n.Used = directorySize, directorySize
		n.LastCookie = dotDotCookie
	}
	return n
}

// mint gives n a number, and counts it.
func (b *Batch) mint(n *inode) (errno metadata.Errno) {
	n.Inode, errno = b.draw()
	if errno == 0 {
		b.ledger.Inodes++
	}
	return errno
}

// draw takes the next unused number.
func (b *Batch) draw() (id.Inode, metadata.Errno) {
	if b.full {
		return 0, metadata.ErrNoSpace
	}
	l := &b.ledger
	if spare, _ := l.Spare(); spare == 0 {
		return 0, metadata.ErrAgain
	}
	for l.Unused[0].First == l.Unused[0].End {
		l.Unused = l.Unused[1:]
	}
	l.Unused[0].First++
	return l.Unused[0].First - 1, 0
}

func (b *Batch) addInodes(op *metadata.AddInodes) {
	_, drawn := b.ledger.Spare()
	if op.Range.First >= max(drawn, 1) && op.Range.First < op.Range.End {
		b.ledger.Unused = append(b.ledger.Unused, op.Range)
	}
}
