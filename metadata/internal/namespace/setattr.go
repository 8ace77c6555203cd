package namespace

import "github.com/nasd-project/nasd/metadata"

func (b *Batch) setAttr(op *metadata.SetAttr) metadata.Errno {
	n, errno := b.find(op.Inode)
	if errno != 0 {
		return errno
	}
	if b.contested(n) {
		return metadata.ErrGranted
	}
	b.reply.Node.After = n.Attr
	update := &op.Update
	if op.Guarded && op.Guard != n.Ctime {
		return metadata.ErrChanged
	}
	if errno := b.mayUpdate(n, update); errno != 0 || update.Set == 0 {
		return errno
	}
	if update.Has(metadata.FieldSize) && update.Size > n.Size && !b.trimmed(n) {
		return metadata.ErrAgain
	}

	b.change(n, &b.reply.Node)
	if update.Has(metadata.FieldSize) {
		b.shrink(n, update.Size)
		n.Size, n.Mtime = update.Size, n.Ctime
		if !b.cred().Root() {
			n.Mode = n.Mode.Unprivileged()
		}
	}
	b.assign(n, update)
	b.save(n, &b.reply.Node)
	return 0
}

// mayUpdate holds the rules of truncate, chown, chmod and utimensat.
func (b *Batch) mayUpdate(n *inode, u *metadata.Update) metadata.Errno {
	cred := b.cred()
	if u.Has(metadata.FieldSize) {
		switch {
		case n.Type == metadata.Directory:
			return metadata.ErrIsDir
		case n.Type != metadata.Regular:
			return metadata.ErrInvalid
		case !n.PermitsIO(cred, metadata.MayWrite):
			return metadata.ErrAccess
		case u.Size > metadata.MaxFileSize:
			return metadata.ErrTooBig
		}
	}
	if cred.Root() {
		return 0
	}
	if cred.Owns(&n.Attr) {
		if u.Has(metadata.FieldUID) && u.UID != n.UID || u.Has(metadata.FieldGID) && u.GID != n.GID && !cred.InGroup(u.GID) {
			return metadata.ErrNotOwner
		}
		return 0
	}
	switch {
	case u.Has(metadata.FieldMode | metadata.FieldUID | metadata.FieldGID | metadata.FieldAtime | metadata.FieldMtime):
		return metadata.ErrNotOwner
	case u.Has(metadata.FieldAtimeNow|metadata.FieldMtimeNow) && !n.Permits(cred, metadata.MayWrite):
		return metadata.ErrAccess
	}
	return 0
}

// assign sets everything in u but the size.
func (b *Batch) assign(n *inode, u *metadata.Update) {
	if u.Has(metadata.FieldUID) {
		n.UID = u.UID
	}
	if u.Has(metadata.FieldGID) {
		n.GID = u.GID
	}
	if u.Has(metadata.FieldUID|metadata.FieldGID) && n.Type != metadata.Directory {
		n.Mode = n.Mode.Unprivileged()
	}
	if u.Has(metadata.FieldMode) && n.Type != metadata.Symlink {
		n.Mode = u.Mode & metadata.ModeMask
		if cred := b.cred(); !cred.Root() && !cred.InGroup(n.GID) {
			n.Mode &^= metadata.SetGID
		}
	}
	if u.Has(metadata.FieldAtime) {
		n.Atime = u.Atime
	} else if u.Has(metadata.FieldAtimeNow) {
		n.Atime = n.Ctime
	}
	if u.Has(metadata.FieldMtime) {
		n.Mtime = u.Mtime
	} else if u.Has(metadata.FieldMtimeNow) {
		n.Mtime = n.Ctime
	}
}
