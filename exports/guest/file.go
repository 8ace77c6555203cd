package guest

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"syscall"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// WholeFile is the range of a lock on all of a file.
var WholeFile = claim.Range{Length: math.MaxUint64}

var hostname = sync.OnceValue(func() string {
	name, _ := os.Hostname() // It only labels locks.
	return name + " (guest)"
})

// File is an open regular file. Whoever opened it has checked the caller's rights.
type File struct {
	*vfs.Handle
	tree *Tree
	cred vfs.Cred
}

// Open keeps a file from being destroyed until Close.
func (t *Tree) Open(cred vfs.Cred, ino vfs.Inode) *File {
	t.opens.use(ino)
	return &File{Handle: t.OpenAdvisory(ino), tree: t, cred: cred}
}

func (f *File) caller() (*vfs.Caller, error) {
	who, err := f.tree.Caller(f.cred)
	if err == nil {
		who.Via = f.Handle
	}
	return who, err
}

// ReadAt returns less than p holds only at the end of the file.
func (f *File) ReadAt(ctx context.Context, p []byte, offset uint64) (int, error) {
	for {
		who, err := f.caller()
		if err != nil {
			return 0, err
		}
		n, _, err := f.tree.Read(ctx, who, f.Inode, offset, p)
		if !errors.Is(err, vfs.ErrDelayed) {
			return n, err
		}
	}
}

// WriteAt takes vfs.AtEnd to append. It returns how much it wrote, and where that ended.
func (f *File) WriteAt(ctx context.Context, p []byte, offset uint64) (n int, end uint64, err error) {
	who, err := f.caller()
	if err != nil {
		return 0, offset, err
	}
	end = offset
	for n < len(p) {
		part := p[n:min(n+vfs.MaxWrite, len(p))]
		written, err := f.tree.Write(ctx, who, f.Inode, offset, part, false)
		if err != nil {
			return n, end, err
		}
		n += len(part)
		if offset == vfs.AtEnd {
			end = written.After.Size
		} else {
			offset += uint64(len(part))
			end = offset
		}
	}
	return n, end, nil
}

// Truncate sets the size.
func (f *File) Truncate(ctx context.Context, size uint64) (vfs.Attr, error) {
	who, err := f.caller()
	if err != nil {
		return vfs.Attr{}, err
	}
	reply, err := f.tree.SetAttr(ctx, who, &vfs.SetAttr{Inode: f.Inode, Update: vfs.Update{Set: vfs.FieldSize, Size: size}})
	return reply.Node.After, err
}

// Punch makes a hole.
func (f *File) Punch(ctx context.Context, hole vfs.Range) error {
	who, err := f.caller()
	if err != nil {
		return err
	}
	return f.tree.Punch(ctx, who, f.Inode, hole)
}

// LockOwner tells apart the holders of locks on one guest.
type LockOwner uint64

// Lock carries out a call on a POSIX lock, which lasts no longer than this head. If another
// lock is in the way, it waits for that, or else fails with claim.ErrLocked and returns it.
func (f *File) Lock(ctx context.Context, owner LockOwner, action claim.Posix, wait bool) (claim.Lock, error) {
	action.Lock.Owner = claim.Owner{
		Client:  f.tree.Address,
		Host:    hostname(),
		Process: fmt.Sprint(f.tree.meta.Head(), ".", owner),
	}
	return f.Handle.Lock(ctx, &action, wait)
}

// Close ends the use of the file. Its writes are durable only after Flush.
func (f *File) Close() { f.tree.release(f.Inode, false) }

// Rights returns those that the flags of an open give to its file.
func Rights(flags int) vfs.Access {
	switch flags & syscall.O_ACCMODE {
	case syscall.O_RDONLY:
		return vfs.MayRead
	case syscall.O_WRONLY:
		return vfs.MayWrite
	case syscall.O_RDWR:
		return vfs.MayRead | vfs.MayWrite
	}
	return 0
}

// MayOpen checks an open of something that exists.
func MayOpen(who *vfs.Caller, a *vfs.Attr, flags int) error {
	needs := Rights(flags)
	if flags&syscall.O_TRUNC != 0 {
		needs |= vfs.MayWrite
	}
	switch {
	case a.Type == vfs.Directory:
		return vfs.ErrIsDir
	case a.Type != vfs.Regular:
		return vfs.ErrInvalid
	case who.ReadOnly && needs&vfs.MayWrite != 0:
		return vfs.ErrReadOnly
	case !a.Permits(&who.Cred, needs):
		return vfs.ErrAccess
	}
	return nil
}
