package namespace

import (
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	givenTimes = metadata.FieldAtime | metadata.FieldMtime | metadata.FieldBirth | metadata.FieldChangeTime
	owners     = metadata.FieldUID | metadata.FieldGID
)

func (b *Batch) setAttr(op *metadata.SetAttr) metadata.Errno {
	n, errno := b.find(op.Inode)
	if errno != 0 {
		return errno
	}
	if b.grantConflicts(n) {
		return metadata.ErrGranted
	}
	b.reply.Node.After = n.Attr
	update := &op.Update
	if op.Guarded && op.Guard != n.Ctime {
		return metadata.ErrChanged
	}
	if errno := b.checkPermissions(update); errno != 0 {
		return errno
	}
	if errno := b.mayUpdate(n, update); errno != 0 {
		return errno
	}
	if update.Set == 0 {
		return 0
	}
	var xattrs metadata.Xattrs
	if update.Has(metadata.FieldXattrs) && !update.Has(metadata.FieldStrip) {
		xattrs = b.xattrs(n)
	}
	intent := claim.Resizing
	setIf(update.Has(metadata.FieldStrip), &intent, claim.Overwriting)
	xattrs = xattrs.With(update.Xattrs)
	switch {
	case xattrs.Size() > metadata.MaxXattrs:
		return metadata.ErrTooBig
	case update.Has(metadata.FieldSize) && b.claimConflicts(n, intent):
		return metadata.ErrClaimed
	case update.Has(metadata.FieldSize) && update.Size > n.Size && !b.mayGrow(n):
		return metadata.ErrAgain
	}
	b.change(n, &b.reply.Node)
	if update.Has(metadata.FieldSize) {
		b.shrink(n, update.Size)
		n.Size = update.Size
		b.touchData(n)
	}
	if update.Has(metadata.FieldStrip) {
		b.strip(n)
	}
	if update.Has(metadata.FieldXattrs) {
		b.putXattrs(n, xattrs)
	}
	b.assign(n, update)
	b.save(n, &b.reply.Node)
	return 0
}

func (b *Batch) touchData(n *inode) {
	n.Mtime = n.Ctime
	n.DOS |= metadata.Archive
	if !b.cred().Root() {
		n.Mode = n.Mode.Unprivileged()
	}
}

// viaOpenOf reports whether the call comes through an open of n, whose rights its head has checked.
func (b *Batch) viaOpenOf(n *inode) bool { return b.request.Via.Inode == n.Inode }

func (b *Batch) mayUpdate(n *inode, u *metadata.Update) metadata.Errno {
	cred := b.cred()
	if u.Has(metadata.FieldSize) {
		switch {
		case n.Type == metadata.Directory:
			return metadata.ErrIsDir
		case n.Type != metadata.Regular:
			return metadata.ErrInvalid
		case !b.viaOpenOf(n) && !n.PermitsIO(cred, metadata.MayWrite):
			return metadata.ErrAccess
		case u.Size > metadata.MaxFileSize:
			return metadata.ErrTooBig
		}
	}
	switch {
	case cred.Root():
		return 0
	// Nobody else may give a file away, or to a group that they are not in.
	case u.Has(metadata.FieldUID) && u.UID != n.UID && u.UID != cred.UID,
		u.Has(metadata.FieldGID) && u.GID != n.GID && !cred.InGroup(u.GID),
		u.Has(metadata.FieldForeign) && (!b.viaOpenOf(n) || u.Foreign.Parts().Owner != ""):
		return metadata.ErrNotOwner
	case b.viaOpenOf(n):
		return 0
	}
	return mayChange(n, cred, u)
}

// mayChange holds the rules of chown, chmod and utimensat.
func mayChange(n *inode, cred *metadata.Cred, u *metadata.Update) metadata.Errno {
	rights := n.Rights(cred)
	owner := cred.Owns(&n.Attr)
	switch {
	case u.Has(metadata.FieldACL) && !rights.Has(acl.WriteACL),
		u.Has(metadata.FieldMode) && !rights.Has(acl.WriteACL) && !n.mayRemask(cred),
		u.Has(owners) && !owner && !rights.Has(acl.WriteOwner),
		u.Has(givenTimes|metadata.FieldDOS) && !owner && (n.UnderPosix() || !rights.Has(acl.WriteAttributes)):
		return metadata.ErrNotOwner
	case u.Has(metadata.FieldAtimeNow|metadata.FieldMtimeNow) && !owner && !n.Permits(cred, metadata.MayWrite),
		u.Has(metadata.FieldXattrs|metadata.FieldStrip) && !rights.Has(acl.WriteXattrs):
		return metadata.ErrAccess
	}
	return 0
}

// assign sets everything in u but the size and the extended attributes.
func (b *Batch) assign(n *inode, u *metadata.Update) {
	if b.masksACLs(n) {
		b.assignPermissions(n, u)
	} else {
		b.assignPermissionsFormat1(n, u)
	}
	setIf(u.Has(metadata.FieldAtimeNow), &n.Atime, n.Ctime)
	setIf(u.Has(metadata.FieldAtime), &n.Atime, u.Atime)
	setIf(u.Has(metadata.FieldMtimeNow), &n.Mtime, n.Ctime)
	setIf(u.Has(metadata.FieldMtime), &n.Mtime, u.Mtime)
	setIf(u.Has(metadata.FieldBirth), &n.Birth, u.Birth)
	setIf(u.Has(metadata.FieldChangeTime), &n.ChangeTime, u.ChangeTime)
	setIf(u.Has(metadata.FieldDOS), &n.DOS, n.DOS&^u.DOSMask|u.DOS&u.DOSMask)
}

func setIf[T any](given bool, field *T, value T) {
	if given {
		*field = value
	}
}

func (b *Batch) punchHole(op *metadata.Punch) metadata.Errno {
	n, errno := b.file(op.Inode)
	switch {
	case errno != 0:
		return errno
	case b.grantConflicts(n):
		return metadata.ErrGranted
	case !b.viaOpenOf(n) && !n.PermitsIO(b.cred(), metadata.MayWrite):
		return metadata.ErrAccess
	case b.claimConflicts(n, claim.Resizing):
		return metadata.ErrClaimed
	}
	start := min(op.Range.Offset, n.Size)
	hole := metadata.Range{Offset: start, Length: min(op.Range.Length, n.Size-start)}
	b.reply.Node.After = n.Attr
	if hole.Length == 0 {
		return 0
	}
	b.change(n, &b.reply.Node)
	b.touchData(n)
	if data := b.inline(n); hole.End() < uint64(len(data)) {
		clear(data[start:hole.End()])
		b.setInline(n, data)
	} else {
		b.setInline(n, data[:min(start, uint64(len(data)))])
	}
	rest := b.punch(n, hole, trimLimit)
	b.reply.More = rest.Length > 0
	b.save(n, &b.reply.Node)
	return 0
}
