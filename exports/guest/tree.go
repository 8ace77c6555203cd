package guest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Tree is one share, with the rules of POSIX for files that are open.
type Tree struct {
	*Head
	// Share is as it was when the tree was opened.
	Share *vfs.Share
}

// Tree finds a share by its name in any case.
func (h *Head) Tree(name string) (*Tree, error) {
	share := h.Shares().ByName(name)
	if share == nil {
		return nil, fmt.Errorf("there is no share %q; `nasd share list` shows them", name)
	}
	t := &Tree{h, share}
	if _, err := t.Caller(vfs.Cred{}); err != nil {
		return nil, fmt.Errorf("share %s is not open to %v; add that with `nasd share set %[1]s --add-allow %[2]v`", share.Name, h.Address)
	}
	return t, nil
}

// Caller checks the share's rules as they are now, and returns who acts under a credential.
func (t *Tree) Caller(cred vfs.Cred) (*vfs.Caller, error) {
	switch share := t.Shares().ByID(t.Share.ID); {
	case share == nil || t.life.Err() != nil:
		return nil, vfs.ErrStale
	case !t.local && !share.Admits(t.Address):
		return nil, vfs.ErrAccess
	default:
		return &vfs.Caller{Cred: cred, Share: share, ReadOnly: share.ReadOnly, Lasting: true}, nil
	}
}

// opens counts the users of each open file.
type opens struct {
	mu    sync.Mutex
	files map[vfs.Inode]*opened
}

type opened struct {
	users int
	// held means that it has lost its last name.
	held bool
}

// use counts a user. With only set, it does so only for a file that has one.
func (o *opens) use(ino vfs.Inode, only bool) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.files[ino] == nil {
		if only {
			return false
		}
		o.files[ino] = new(opened)
	}
	o.files[ino].users++
	return true
}

func (o *opens) any() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.files) > 0
}

// release undoes use, and lets go of a file without a name when its last user does.
func (h *Head) release(ino vfs.Inode, held bool) {
	h.opens.mu.Lock()
	f := h.opens.files[ino]
	f.users, f.held = f.users-1, f.held || held
	last := f.users == 0
	if last {
		delete(h.opens.files, ino)
	}
	h.opens.mu.Unlock()
	if last && f.held {
		_ = h.LetGo(ino) // Failing that, it goes when this head does.
	}
}

// sparing runs a command that may take a name from a file, and keeps that file if it is open here.
func (t *Tree) sparing(ctx context.Context, who vfs.Caller, dir vfs.Inode, name string, command func(*vfs.Caller) (*vfs.Reply, error)) error {
	if t.opens.any() {
		if found, err := t.Lookup(ctx, &who, dir, name); err == nil && t.opens.use(found.Node.After.Inode, true) {
			who.Hold = found.Node.After.Inode
		}
	}
	reply, err := command(&who)
	if who.Hold != 0 {
		t.release(who.Hold, reply.Node.After.Nameless || reply.Replaced.Nameless)
	}
	return err
}

// Remove takes a name away. A file that is open here lives on until it is closed.
func (t *Tree) Remove(ctx context.Context, who *vfs.Caller, op *vfs.Remove) error {
	return t.sparing(ctx, *who, op.Dir, op.Name, func(who *vfs.Caller) (*vfs.Reply, error) { return t.FS.Remove(ctx, who, op) })
}

// Rename moves a name, and spares a file that it replaces as Remove does.
func (t *Tree) Rename(ctx context.Context, who *vfs.Caller, op *vfs.Rename) error {
	return t.sparing(ctx, *who, op.ToDir, op.ToName, func(who *vfs.Caller) (*vfs.Reply, error) { return t.FS.Rename(ctx, who, op) })
}

var errnos = map[error]syscall.Errno{
	vfs.ErrNotFound: syscall.ENOENT, vfs.ErrExists: syscall.EEXIST, vfs.ErrStale: syscall.ESTALE, vfs.ErrAccess: syscall.EACCES,
	vfs.ErrNotOwner: syscall.EPERM, vfs.ErrNotDir: syscall.ENOTDIR, vfs.ErrIsDir: syscall.EISDIR, vfs.ErrNotEmpty: syscall.ENOTEMPTY,
	vfs.ErrInvalid: syscall.EINVAL, vfs.ErrNameTooLong: syscall.ENAMETOOLONG, vfs.ErrTooManyLinks: syscall.EMLINK, vfs.ErrTooBig: syscall.EFBIG,
	vfs.ErrNoSpace: syscall.ENOSPC, vfs.ErrQuota: syscall.EDQUOT, vfs.ErrCrossShare: syscall.EXDEV, vfs.ErrReadOnly: syscall.EROFS,
	vfs.ErrNoPath: syscall.ENOENT, vfs.ErrEscapes: syscall.EACCES, vfs.ErrLoop: syscall.ELOOP,
	claim.ErrShared: syscall.EACCES, claim.ErrLocked: syscall.EAGAIN, claim.ErrTooMany: syscall.ENOLCK,
	context.Canceled: syscall.EINTR, fs.ErrClosed: syscall.EBADF,
}

// Errno translates an outcome. Whatever it does not know is EIO.
func Errno(err error) syscall.Errno {
	if errno, is := errors.AsType[syscall.Errno](err); is || err == nil {
		return errno
	}
	for cause, errno := range errnos {
		if errors.Is(err, cause) {
			return errno
		}
	}
	return syscall.EIO
}

// Accounts returns the users and groups of SMB.
func (h *Head) Accounts() *account.Table { return &h.mesh.Cluster.State().Accounts }
