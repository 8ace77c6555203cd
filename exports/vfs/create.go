package vfs

import "context"

// Create makes an inode of any type.
func (fs *FS) Create(ctx context.Context, who *Caller, op *Create) (*Reply, error) {
	if err := fs.nameOwner(ctx, who, 0, &op.Update); err != nil {
		return new(Reply), err
	}
	if who.Share == nil {
		return fs.create(ctx, who, op)
	}
	charged, admitted, err := fs.quotas.chargeFile(ctx, who.Share, fs.writeBack.flushShare)
	if err != nil {
		return new(Reply), err
	}
	defer fs.quotas.settle(who.Share.ID, charged)
	op.Spread = who.Share.Spread
	op.OverQuota = !admitted // It is still sent, because the name may exist and need no room.
	return fs.create(ctx, who, op)
}

// create sends a Create, and keeps the grant that comes with a new file.
func (fs *FS) create(ctx context.Context, who *Caller, op *Create) (*Reply, error) {
	offer := fs.grants.offer()
	var existing Inode
	reply, err := fs.claims.uncontested(ctx, who, func() (reply *Reply, err error) {
		if existing == 0 {
			reply, err = fs.commands.send(ctx, who, offer.epoch, op)
		} else {
			reply, err = fs.recreate(ctx, who, *op, existing)
		}
		existing = reply.Node.After.Inode
		return reply, err
	})
	isNew := err == nil && !reply.Replayed && reply.Dir.Before != Stamp{}
	if !isNew {
		fs.grants.decline(offer)
		fs.attrs.refreshChange(ctx, &reply.Node)
		return reply, err
	}
	accepted := fs.grants.accept(offer, &reply.Node.After)
	if !accepted {
		fs.grants.decline(offer)
	}
	return reply, nil
}

// recreate repeats a Create that would truncate a file, after that file's buffered writes.
func (fs *FS) recreate(ctx context.Context, who *Caller, op Create, existing Inode) (*Reply, error) {
	op.Flushed = existing
	f := fs.files.pin(existing)
	defer fs.files.unpin(f)
	return fs.commands.sendAfterWrites(ctx, who, f, &op)
}
