package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

const (
	listPage    = 1024
	xattrPrefix = "user."
)

// local is a directory of this machine. No symlink leads out of it, even one that is made during the import.
type local struct{ root *os.Root }

func openLocal(dir string) (Source, error) {
	root, err := os.OpenRoot(dir)
	return local{root}, err
}

func (l local) Close()           { _ = l.root.Close() }
func (local) unmapped() []string { return []string{} }

func (l local) top(context.Context) (*entry, error) {
	e := topEntry()
	return e, l.describe(e)
}

func (l local) describe(e *entry) error {
	info, err := l.root.Lstat(e.path)
	if err != nil {
		return err
	}
	s := info.Sys().(*syscall.Stat_t)
	e.Update = vfs.Update{
		Set:   posixFields,
		Mode:  vfs.ModeOf(info.Mode()),
		UID:   vfs.UID(s.Uid),
		GID:   vfs.GID(s.Gid),
		Size:  uint64(s.Size),
		Atime: vfs.TimeOf(time.Unix(s.Atim.Unix())),
		Mtime: vfs.TimeOf(info.ModTime()),
	}
	e.Type = vfs.TypeOf(s.Mode)
	e.Device = vfs.Device{Major: unix.Major(s.Rdev), Minor: unix.Minor(s.Rdev)}
	e.volume = s.Dev
	e.number = s.Ino
	e.single = s.Nlink == 1
	if e.Type == vfs.Symlink {
		e.target, err = l.root.Readlink(e.path)
		return err
	}
	e.Xattrs = xattrsOf(l.root.Name() + "/" + e.path)
	if e.Xattrs != nil {
		e.Set |= vfs.FieldXattrs
	}
	return nil
}

// fetchSized makes a call on extended attributes twice: for the size of its result, and for that.
func fetchSized(call func([]byte) (int, error)) ([]byte, error) {
	size, err := call(nil)
	if err != nil || size == 0 {
		return nil, err
	}
	value := make([]byte, size)
	size, err = call(value)
	return value[:max(size, 0)], err
}

// xattrsOf returns those of the user namespace that can be read.
func xattrsOf(name string) (all vfs.Xattrs) {
	keys, _ := fetchSized(func(b []byte) (int, error) { return unix.Llistxattr(name, b) })
	for key := range strings.SplitSeq(string(keys), "\x00") {
		if short, kept := strings.CutPrefix(key, xattrPrefix); kept {
			value, _ := fetchSized(func(b []byte) (int, error) { return unix.Lgetxattr(name, key, b) })
			all = append(all, vfs.Xattr{Name: short, Value: string(value)})
		}
	}
	return all.With(nil)
}

// openFile makes sure that it gets the file that was listed.
func (l local) openFile(e *entry) (*os.File, error) {
	f, err := l.root.OpenFile(e.path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOATIME, 0)
	if errors.Is(err, syscall.EPERM) { // Only the owner may spare the atime.
		f, err = l.root.OpenFile(e.path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	}
	if err != nil {
		return nil, err
	}
	return ifListed(f, e)
}

// ifListed returns an open file if it is the one that was listed, and otherwise closes it.
func ifListed(f *os.File, e *entry) (*os.File, error) {
	if info, err := f.Stat(); err != nil || info.Sys().(*syscall.Stat_t).Ino != e.number {
		return nil, errors.Join(cmp.Or(err, errChanged), f.Close())
	}
	return f, nil
}

// acls goes by a descriptor, since a path could by now lead to another file's ACL. One of O_PATH opens no
// device and needs no right to read, but gives extended attributes only through /proc.
func (l local) acls(_ context.Context, e *entry) (lists acl.PosixPair, err error) {
	f, err := l.root.OpenFile(e.path, unix.O_PATH, 0)
	if err == nil {
		f, err = ifListed(f, e)
	}
	if err != nil {
		return lists, err
	}
	defer f.Close()
	name := fmt.Sprint("/proc/self/fd/", f.Fd())
	lists.Access, err = aclOf(name, acl.AccessXattr)
	if err == nil && e.Type == vfs.Directory {
		lists.Default, err = aclOf(name, acl.DefaultXattr)
	}
	return lists, err
}

func aclOf(name, xattr string) (acl.Posix, error) {
	value, err := fetchSized(func(b []byte) (int, error) { return unix.Getxattr(name, xattr, b) })
	if errors.Is(err, unix.ENODATA) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return acl.ParseXattr(value)
}

func (l local) list(_ context.Context, dir *entry) iter.Seq2[*entry, error] {
	return func(yield func(*entry, error) bool) {
		f, err := l.openFile(dir)
		if err != nil {
			yield(nil, err)
			return
		}
		defer f.Close()
		for err == nil {
			var names []string
			names, err = f.Readdirnames(listPage)
			for _, name := range names {
				e := dir.child(name)
				e.err = l.describe(e)
				if !yield(e, nil) {
					return
				}
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(nil, err)
		}
	}
}

type localFile struct{ *os.File }

func (l local) open(_ context.Context, e *entry) (reader, error) {
	f, err := l.openFile(e)
	return localFile{f}, err
}

func (f localFile) read(p []byte, offset uint64) (int, error) {
	n, err := f.ReadAt(p, int64(offset))
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

func (f localFile) nextData(offset uint64) uint64 {
	switch data, err := f.Seek(int64(offset), unix.SEEK_DATA); {
	case err == nil:
		return uint64(data)
	case errors.Is(err, syscall.ENXIO):
		return math.MaxUint64
	}
	return offset
}

func (f localFile) stat() (uint64, vfs.Time, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, vfs.Time{}, err
	}
	return uint64(info.Size()), vfs.TimeOf(info.ModTime()), nil
}

func (f localFile) close() { _ = f.Close() }
