package vfs

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

const (
	listingPatience = time.Second
	listingWidth    = 32
)

// command sends a client's command, and keeps the files that it changed up to date.
func (fs *FS) command(ctx context.Context, who *Caller, held id.Epoch, op metadata.Op) (*Reply, error) {
	if who.ReadOnly {
		return new(Reply), ErrReadOnly
	}
	if err := who.Via.check(); err != nil {
		return new(Reply), err
	}
	if who.Lasting {
		ctx = fs.lasting
	}
	var reply *Reply
	err := fs.whileReclaiming(ctx, func(patient bool) (err error) {
		reply, err = fs.meta.Do(ctx, metadata.Request{
			From: metadata.Grant{Epoch: held}, Call: who.Call, Cred: who.Cred, Op: op, Via: who.Via.via(),
			Disposal: metadata.Disposal{Hold: who.Hold}, Patient: patient,
		})
		return err
	})
	if err != nil {
		return reply, err
	}
	if _, creating := op.(*Create); !creating || reply.Node.Before != (Stamp{}) {
		fs.observe(&reply.Node.After, reply.Node.Before.Size)
		fs.observe(&reply.Replaced, 0)
	}
	fs.announce(op, reply)
	return reply, err
}

func (fs *FS) observe(a *Attr, oldSize uint64) {
	if a.Type != Regular {
		return
	}
	if a.Links == 0 || a.Size < oldSize {
		fs.noteFreed()
	}
	if f := fs.files.findChanged(a.Inode); f != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.learn(a)
		if a.Links == 0 {
			fs.seal(f) // which discards it
		}
	}
}

func (fs *FS) changeNames(ctx context.Context, who *Caller, op metadata.Op) (*Reply, error) {
	reply, err := fs.uncontested(ctx, who, func() (*Reply, error) { return fs.command(ctx, who, 0, op) })
	fs.freshenOrForget(ctx, &reply.Node)
	return reply, err
}

// freshenOrForget is for the reply of a command that has happened, and so can no longer fail.
func (fs *FS) freshenOrForget(ctx context.Context, node *Change) {
	if stale := node.After; stale.Grant.Head != 0 {
		node.Before = (Stamp{})
		if fs.freshen(ctx, &node.After) != nil {
			node.After = stale
		}
	}
}

// Create makes an inode of any type.
func (fs *FS) Create(ctx context.Context, who *Caller, op *Create) (*Reply, error) {
	if who.Share == nil {
		return fs.create(ctx, who, op)
	}
	one := amount{Files: 1}
	taken, admitted := fs.charge(who.Share, one)
	for ; !admitted; taken, admitted = fs.charge(who.Share, one) {
		if err := fs.makeRoom(ctx, who.Share, one); errors.Is(err, ErrQuota) {
			break
		} else if err != nil {
			return new(Reply), err
		}
	}
	defer fs.settle(who.Share.ID, taken)
	op.Spread, op.OverQuota = who.Share.Spread, !admitted
	return fs.create(ctx, who, op)
}

func (fs *FS) create(ctx context.Context, who *Caller, op *Create) (*Reply, error) {
	since, epoch := fs.files.now(), fs.meta.Hold()
	var inTheWay Inode
	reply, err := fs.uncontested(ctx, who, func() (reply *Reply, err error) {
		if inTheWay == 0 {
			reply, err = fs.command(ctx, who, epoch, op)
		} else {
			reply, err = fs.recreate(ctx, who, *op, inTheWay)
		}
		inTheWay = reply.Node.After.Inode
		return reply, err
	})
	attr := &reply.Node.After
	isNew := err == nil && !reply.Replayed && reply.Dir.Before != Stamp{}
	if isNew && attr.Grant.Epoch == epoch && fs.files.adopt(&file{inode: attr.Inode, grant: epoch, renewed: time.Now(), committed: *attr}, since) {
		return reply, nil
	}
	fs.meta.Release(epoch)
	if !isNew {
		fs.freshenOrForget(ctx, &reply.Node)
	}
	return reply, err
}

// recreate repeats a Create that would truncate a file, after that file's buffered writes.
func (fs *FS) recreate(ctx context.Context, who *Caller, op Create, existing Inode) (*Reply, error) {
	op.Flushed = existing
	f := fs.files.pin(existing)
	defer fs.files.unpin(f)
	return fs.alone(ctx, f, func() (*Reply, error) { return fs.command(ctx, who, 0, &op) })
}

// Link gives a file another name.
func (fs *FS) Link(ctx context.Context, who *Caller, op *Link) (*Reply, error) {
	return fs.changeNames(ctx, who, op)
}

// Remove takes a name away.
func (fs *FS) Remove(ctx context.Context, who *Caller, op *Remove) (*Reply, error) {
	return fs.changeNames(ctx, who, op)
}

// Rename moves a name.
func (fs *FS) Rename(ctx context.Context, who *Caller, op *Rename) (*Reply, error) {
	return fs.changeNames(ctx, who, op)
}

// Lookup finds a name in a directory.
func (fs *FS) Lookup(ctx context.Context, who *Caller, dir Inode, name string) (*Reply, error) {
	for gone := Inode(0); ; {
		reply, err := fs.query(ctx, who.Cred, &metadata.Lookup{Dir: dir, Name: name})
		if err != nil {
			return reply, err
		}
		found := reply.Node.After.Inode
		if found == gone {
			return reply, fs.ioError("a name refers to an inode that no rank has", "directory", dir, "inode", found)
		}
		gone, err = found, fs.freshen(ctx, &reply.Node.After)
		if !errors.Is(err, ErrStale) {
			return reply, err
		}
	}
}

// ReadDir returns a page of a listing. It leaves out the attributes of files that
// another head is writing, and of those whose rank is slow, so that it never waits long.
func (fs *FS) ReadDir(ctx context.Context, who *Caller, op *ReadDir) (*Reply, error) {
	reply, err := fs.query(ctx, who.Cred, op)
	var away []*Attr
	for i := range reply.Entries {
		if a := &reply.Entries[i].Attr; a.Away() {
			away = append(away, a)
		} else if fs.foreign(a) || fs.freshen(ctx, a) != nil {
			*a = Attr{}
		}
	}
	if away != nil {
		ctx, cancel := context.WithTimeout(ctx, listingPatience)
		defer cancel()
		fs.freshenAll(ctx, away)
	}
	return reply, err
}

// Complete fetches the attributes that ReadDir left out, however long that takes.
// Those of a file that has gone stay zero.
func (fs *FS) Complete(ctx context.Context, entries []Entry) {
	var missing []*Attr
	for i := range entries {
		if e := &entries[i]; !e.Attr.Known() {
			e.Attr, missing = Attr{Inode: e.Inode}, append(missing, &e.Attr)
		}
	}
	fs.freshenAll(ctx, missing)
}

// freshenAll clears the attributes that it cannot get.
func (fs *FS) freshenAll(ctx context.Context, attrs []*Attr) {
	var fetches errgroup.Group
	fetches.SetLimit(listingWidth)
	for _, a := range attrs {
		fetches.Go(func() error {
			if fs.freshen(ctx, a) != nil {
				*a = Attr{}
			}
			return nil
		})
	}
	_ = fetches.Wait()
}

// ReadLink returns a symlink's target in Data.
func (fs *FS) ReadLink(ctx context.Context, ino Inode) (*Reply, error) {
	return fs.query(ctx, Cred{}, &metadata.ReadLink{Inode: ino})
}
