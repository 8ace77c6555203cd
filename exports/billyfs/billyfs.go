// Package billyfs is the Go client of nasd: one share as a go-billy v5 filesystem.
//
// It talks straight to the cluster's metadata and object servers, and is coherent with
// every NFS and SMB client. It learns the cluster's secret, so use it only on trusted machines.
//
// A file's writes are durable once its Close or Sync has returned nil, and every other change once
// its call has. While the cluster is out of reach, calls wait, until the FS is closed. Errors are
// *fs.PathError or *os.LinkError around a syscall.Errno, as those of package os are.
//
// An FS and its files are safe for concurrent use.
package billyfs

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"sync"
	"sync/atomic"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/helper/chroot"

	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
)

// Options say which share to open, and how.
type Options struct {
	Share string
	// Token is what `nasd token` prints. Without one, DataDir is the data directory of a node on this machine.
	Token, DataDir string
	// As is whose rights the calls have, and who owns what they make. Nil means this process's user.
	As *Identity
	// Log takes warnings. Nil discards them.
	Log *slog.Logger
}

// Identity is a POSIX user. It is taken as it is, and root is not squashed.
type Identity struct {
	UID, GID uint32
	Groups   []uint32
}

func (i *Identity) cred() vfs.Cred {
	if i == nil {
		i = &Identity{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
		groups, _ := os.Getgroups() // Without them it only has fewer rights.
		for _, group := range groups {
			i.Groups = append(i.Groups, uint32(group))
		}
	}
	cred := vfs.Cred{UID: vfs.UID(i.UID), GID: vfs.GID(i.GID)}
	for _, group := range i.Groups {
		cred.Groups = append(cred.Groups, vfs.GID(group))
	}
	return cred
}

// FS is a share. Paths and symlinks, absolute ones too, start at its root and cannot leave it.
// New files and directories get their permissions less a umask of 022, unless their directory has an ACL to pass on.
type FS struct {
	tree   *guest.Tree
	cred   vfs.Cred
	owners atomic.Uint64 // of locks

	// Each call holds busy shared, so that Close can wait for them all. They run under life.
	busy sync.RWMutex
	life context.Context
	end  context.CancelFunc
}

var (
	_ billy.Filesystem = (*FS)(nil)
	_ billy.Change     = (*FS)(nil)
)

// Connect opens a share. ctx bounds only the connecting.
func Connect(ctx context.Context, o Options) (*FS, error) {
	if o.Token == "" && o.DataDir == "" {
		return nil, errors.New("billyfs: the options need a Token or a DataDir")
	}
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	head, err := guest.Join(ctx, guest.Config{Token: o.Token, DataDir: o.DataDir, Log: log})
	if err != nil {
		return nil, err
	}
	f := &FS{cred: o.As.cred()}
	f.tree, err = head.Tree(o.Share)
	if err != nil {
		return nil, errors.Join(err, head.Close(ctx))
	}
	f.life, f.end = context.WithCancel(head.Life())
	return f, nil
}

// Close ends the calls that are waiting, commits what is written as far as ctx allows, and gives up all locks.
func (f *FS) Close(ctx context.Context) error {
	f.end()
	f.tree.Abandon()
	f.busy.Lock()
	defer f.busy.Unlock()
	if f.tree.Life().Err() != nil {
		return fs.ErrClosed
	}
	return f.tree.Close(ctx)
}

// call runs one of the FS's calls, and gives its error the form that package os would.
func (f *FS) call(op, name string, do func(context.Context, *vfs.Caller) error) error {
	f.busy.RLock()
	defer f.busy.RUnlock()
	who, err := f.tree.Caller(f.cred)
	if err == nil && f.life.Err() == nil {
		err = do(f.life, who)
		if err == nil {
			return nil
		}
	}
	if f.life.Err() != nil || errors.Is(err, fs.ErrClosed) {
		return &fs.PathError{Op: op, Path: name, Err: fs.ErrClosed}
	}
	if errors.Is(err, vfs.ErrEscapes) {
		return &fs.PathError{Op: op, Path: name, Err: billy.ErrCrossedBoundary}
	}
	return &fs.PathError{Op: op, Path: name, Err: guest.Errno(err)}
}

// Join implements billy.Basic.
func (*FS) Join(elem ...string) string { return path.Join(elem...) }

// Root implements billy.Chroot.
func (*FS) Root() string { return "/" }

// Chroot implements billy.Chroot.
func (f *FS) Chroot(dir string) (billy.Filesystem, error) { return chroot.New(f, "/").Chroot(dir) }
