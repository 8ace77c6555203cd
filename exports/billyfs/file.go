package billyfs

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/go-git/go-billy/v5"

	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

type file struct {
	fs     *FS
	open   *guest.File
	name   string
	rights vfs.Access
	flag   int
	owner  guest.LockOwner

	closed, locked atomic.Bool
	// writeError is why a write failed. Close repeats it, because billy's util.WriteFile drops the write's own error.
	writeError atomic.Pointer[error]

	mu     sync.Mutex // guards offset; taken before FS.busy
	offset int64
}

// Create implements billy.Basic.
func (f *FS) Create(name string) (billy.File, error) {
	return f.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
}

// Open implements billy.Basic.
func (f *FS) Open(name string) (billy.File, error) { return f.OpenFile(name, os.O_RDONLY, 0) }

// OpenFile implements billy.Basic, for regular files. The result is also an io.WriterAt, and has a
// method Sync() error. Its Close fails if a write has. Its Lock is an advisory lock on the whole file,
// which NFS and SMB clients see.
func (f *FS) OpenFile(name string, flag int, perm fs.FileMode) (billy.File, error) {
	opened := &file{
		fs:     f,
		name:   strings.TrimPrefix(path.Clean(name), "/"),
		rights: guest.Rights(flag),
		flag:   flag,
		owner:  guest.LockOwner(f.owners.Add(1)),
	}
	err := f.call("open", name, func(ctx context.Context, who *vfs.Caller) error {
		ino, made, err := f.findOrMake(ctx, who, name, flag, perm)
		for errors.Is(err, vfs.ErrExists) && flag&os.O_EXCL == 0 { // Another client made it first.
			ino, made, err = f.findOrMake(ctx, who, name, flag, perm)
		}
		if err != nil {
			return err
		}
		opened.open = f.tree.Open(who.Cred, ino)
		if flag&os.O_TRUNC != 0 && !made {
			_, err = opened.open.Truncate(ctx, 0)
			if err != nil {
				opened.open.Close()
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (f *FS) findOrMake(ctx context.Context, who *vfs.Caller, name string, flag int, perm fs.FileMode) (ino vfs.Inode, made bool, err error) {
	var place vfs.Place
	exclusive := flag&os.O_CREATE != 0 && flag&os.O_EXCL != 0
	if flag&os.O_CREATE != 0 {
		place, err = f.prepare(ctx, who, name, lastLink(exclusive), fs.ModePerm)
	} else {
		place, err = f.find(ctx, who, name, follow)
	}
	switch leaf := place.Leaf(); {
	case err != nil:
		return 0, false, err
	case leaf.Inode == 0:
		attr, err := f.make(ctx, who, &place, vfs.Create{Type: vfs.Regular}, perm)
		return attr.Inode, true, err
	case exclusive:
		return 0, false, vfs.ErrExists
	default:
		return leaf.Inode, false, guest.MayOpen(who, &leaf.Attr, flag)
	}
}

func (f *file) call(op string, needs vfs.Access, do func(context.Context) error) error {
	return f.fs.call(op, f.name, func(ctx context.Context, _ *vfs.Caller) error {
		switch {
		case f.closed.Load():
			return fs.ErrClosed
		case f.rights&needs != needs:
			return syscall.EBADF
		}
		return do(ctx)
	})
}

func (f *file) Name() string { return f.name }

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.call("read", vfs.MayRead, func(ctx context.Context) (err error) {
		if offset < 0 {
			return vfs.ErrInvalid
		}
		n, err = f.open.ReadAt(ctx, p, uint64(offset))
		return err
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.ReadAt(p, f.offset)
	f.offset += int64(n)
	if n > 0 {
		return n, nil
	}
	return 0, err
}

func (f *file) write(p []byte, offset int64, appends bool) (n int, end uint64, err error) {
	end = uint64(offset)
	err = f.call("write", vfs.MayWrite, func(ctx context.Context) (err error) {
		at := uint64(offset)
		if appends {
			at = vfs.AtEnd
		} else if offset < 0 || f.flag&os.O_APPEND != 0 {
			return vfs.ErrInvalid
		}
		var reached uint64
		n, reached, err = f.open.WriteAt(ctx, p, at)
		if n > 0 {
			end = reached
		}
		if err == nil && f.flag&os.O_SYNC != 0 {
			err = f.open.Flush(ctx)
		}
		if err != nil {
			f.writeError.CompareAndSwap(nil, &err)
		}
		return err
	})
	return n, end, err
}

func (f *file) WriteAt(p []byte, offset int64) (int, error) {
	n, _, err := f.write(p, offset, false)
	return n, err
}

func (f *file) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, end, err := f.write(p, f.offset, f.flag&os.O_APPEND != 0)
	f.offset = int64(end)
	return n, err
}

func (f *file) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.call("seek", 0, func(ctx context.Context) error {
		switch whence {
		case io.SeekStart:
		case io.SeekCurrent:
			offset += f.offset
		case io.SeekEnd:
			attr, err := f.fs.tree.GetAttr(ctx, f.open.Inode)
			if err != nil {
				return err
			}
			offset += int64(attr.Size)
		default:
			return vfs.ErrInvalid
		}
		if offset < 0 {
			return vfs.ErrInvalid
		}
		f.offset = offset
		return nil
	})
	return f.offset, err
}

func (f *file) Truncate(size int64) error {
	return f.call("truncate", vfs.MayWrite, func(ctx context.Context) error {
		if size < 0 {
			return vfs.ErrInvalid
		}
		_, err := f.open.Truncate(ctx, uint64(size))
		return err
	})
}

func (f *file) Sync() error { return f.call("sync", 0, f.open.Flush) }

func (f *file) lock(ctx context.Context, verb claim.Verb) error {
	action := claim.Posix{Verb: verb, Lock: claim.Lock{Range: guest.WholeFile, Exclusive: true}}
	_, err := f.open.Lock(ctx, f.owner, action, true)
	f.locked.Store(err == nil && verb == claim.Take)
	return err
}

func (f *file) Lock() error {
	return f.call("lock", 0, func(ctx context.Context) error { return f.lock(ctx, claim.Take) })
}

func (f *file) Unlock() error {
	return f.call("unlock", 0, func(ctx context.Context) error { return f.lock(ctx, claim.Release) })
}

func (f *file) Close() error {
	return f.call("close", 0, func(ctx context.Context) (err error) {
		wasClosed := f.closed.Swap(true)
		if wasClosed {
			return fs.ErrClosed
		}
		defer f.open.Close()
		if f.rights&vfs.MayWrite != 0 {
			err = f.open.Flush(ctx)
		}
		if failure := f.writeError.Load(); failure != nil {
			err = cmp.Or(err, *failure)
		}
		if f.locked.Load() {
			_ = f.lock(ctx, claim.Release) // Failing that, it has gone with the file or the FS.
		}
		return err
	})
}
