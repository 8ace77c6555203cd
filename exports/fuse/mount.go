// Package fuse serves a share to this machine's kernel, from a guest head.
//
// The kernel checks modes and POSIX ACLs, and the ranks check everything again with the share's squashing.
// An inode's number is its node ID, so there is no table of nodes. Data is coherent from
// close to open and under locks, and names and attributes are cached for cacheLife.
//
// Locking: mount.mu guards the tables of open files and locks, and is never held during a call.
package fuse

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"

	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	cacheLife     = time.Second
	maxTransfer   = 1 << 20
	maxBackground = 32
)

type mount struct {
	gofuse.RawFileSystem // which refuses what is not served
	tree                 *guest.Tree
	server               *gofuse.Server

	mu       sync.Mutex // guards the rest
	files    map[fileID]*guest.File
	lastFile fileID
	// horizons has where the listing of each open directory ends.
	horizons map[fileID]*vfs.Horizon
	// lockers has the open file through which each owner last locked an inode.
	lockers map[vfs.Inode]map[guest.LockOwner]fileID
}

// Mounted is a share that is being served.
type Mounted struct {
	dir   string
	ended chan struct{}
}

// Mount serves a tree on a directory. Root's mount is open to all users, and anyone else's only to them.
func Mount(tree *guest.Tree, dir string, log *slog.Logger) (*Mounted, error) {
	info, err := os.Stat(dir)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return nil, fmt.Errorf("%s is not a directory", dir)
	}
	m := &mount{
		RawFileSystem: gofuse.NewDefaultRawFileSystem(),
		tree:          tree,
		files:         map[fileID]*guest.File{},
		horizons:      map[fileID]*vfs.Horizon{},
		lockers:       map[vfs.Inode]map[guest.LockOwner]fileID{},
	}
	root := os.Geteuid() == 0
	server, err := gofuse.NewServer(m, dir, &gofuse.MountOptions{
		FsName:      tree.Share.Name,
		Name:        "nasd",
		AllowOther:  root,
		DirectMount: root,
		EnableLocks: true,
		// Without this, the kernel would open a FIFO or a socket for anyone.
		Options:   []string{"default_permissions"},
		EnableAcl: true,
		// A default ACL takes the place of the umask, so the kernel must not apply that.
		ExtraCapabilities: gofuse.CAP_DONT_MASK,
		MaxWrite:          maxTransfer,
		MaxReadAhead:      maxTransfer,
		MaxBackground:     maxBackground,
		Logger:            slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	})
	if err != nil {
		return nil, fmt.Errorf("%s; mounting needs the right to open /dev/fuse, and without root the package fuse3", strings.TrimSpace(err.Error()))
	}
	mounted := &Mounted{dir, make(chan struct{})}
	go func() {
		defer close(mounted.ended)
		server.Serve()
	}()
	if err := server.WaitMount(); err != nil {
		return nil, errors.Join(err, mounted.Unmount())
	}
	return mounted, nil
}

// Ended is closed once the directory is unmounted, by anyone, and its last file is closed.
func (m *Mounted) Ended() <-chan struct{} { return m.ended }

// Unmount takes the mount off its directory at once. Files that are open work until they are closed.
func (m *Mounted) Unmount() error { return Detach(m.dir) }

// Detach is Unmount for any FUSE mount, such as one whose process has died.
func Detach(dir string) error {
	if os.Geteuid() == 0 {
		return syscall.Unmount(dir, syscall.MNT_DETACH)
	}
	if out, err := exec.Command("fusermount3", "-u", "-z", "--", dir).CombinedOutput(); err != nil {
		return fmt.Errorf("fusermount3: %w: %s", err, out)
	}
	return nil
}

func (m *mount) Init(server *gofuse.Server) { m.server = server }

func (m *mount) inode(node uint64) vfs.Inode {
	if node == gofuse.FUSE_ROOT_ID {
		return m.tree.Share.Root
	}
	return vfs.Inode(node)
}

func (m *mount) StatFs(interrupted <-chan struct{}, in *gofuse.InHeader, out *gofuse.StatfsOut) gofuse.Status {
	return m.serve(interrupted, in, func(c *call) error {
		space := m.tree.Space(c, c.who.Share)
		blockSize := space.BlockSize()
		*out = gofuse.StatfsOut{
			Blocks:  space.Total.Bytes / blockSize,
			Bfree:   space.Free.Bytes / blockSize,
			Bavail:  space.Free.Bytes / blockSize,
			Files:   space.Total.Files,
			Ffree:   space.Free.Files,
			Bsize:   uint32(blockSize),
			Frsize:  uint32(blockSize),
			NameLen: vfs.MaxName,
		}
		return nil
	})
}
