package vfs

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// maxUploading bounds the sealed copies that exist beside the write buffer.
const maxUploading = 4 * object.MaxSize

// shareSource knows the shares as they are now.
type shareSource interface{ Shares() *Shares }

// objects names a head's objects, applies their share's rules to them, and stores them. It has no mutex.
type objects struct {
	data     *dataplane.Client
	head     id.Node
	shares   shareSource
	ioErrors *ioErrors

	serial    atomic.Uint64       // of the last object
	uploading *semaphore.Weighted // bytes
}

func newObjects(data *dataplane.Client, head id.Node, shares shareSource, ioErrors *ioErrors) *objects {
	o := &objects{
		data:      data,
		head:      head,
		shares:    shares,
		ioErrors:  ioErrors,
		uploading: semaphore.NewWeighted(maxUploading),
	}
	o.serial.Store(uint64(rand.Uint32()))
	return o
}

// newName returns a name for an object, which may be committed only while its epoch is held.
func (o *objects) newName(ino Inode, epoch id.Epoch) id.Object {
	return id.Object{Inode: ino, Head: o.head, Epoch: epoch, Serial: o.serial.Add(1)}
}

// purposeOf returns the class of a file's share.
func (o *objects) purposeOf(file *Attr) schedule.Purpose {
	if s := o.shares.Shares().ByID(file.Share); s != nil {
		return schedule.Named(string(s.Class))
	}
	return schedule.Normal
}

// placeOf returns the directory beside whose other files a file's data goes, or zero for anywhere.
func (o *objects) placeOf(file *Attr) Inode {
	if s := o.shares.Shares().ByID(file.Share); s != nil && s.Layout == share.Together {
		return cmp.Or(file.Parent, file.Inode)
	}
	return 0
}

// upload stores clients' writes. It returns the object's full name, or the error that they are told.
func (o *objects) upload(ctx context.Context, name id.Object, place Inode, parts [][]byte, size int) (id.Object, error) {
	if err := o.uploading.Acquire(ctx, int64(size)); err != nil {
		return name, err
	}
	defer o.uploading.Release(int64(size))
	name, err := o.data.Write(ctx, name, place, parts, size)
	switch {
	case err == nil || ctx.Err() != nil:
		return name, err
	case errors.Is(err, object.ErrNoSpace):
		return name, ErrNoSpace
	default:
		return name, o.ioErrors.report("cannot store data", "inode", name.Inode, "error", err)
	}
}
