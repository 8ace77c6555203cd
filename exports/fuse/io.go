package fuse

import (
	"errors"
	"syscall"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
)

// openToRun is the kernel's __FMODE_EXEC, in the flags of an open.
const openToRun = 0x20

// fileID is the kernel's name for an open file.
type fileID = uint64

func (m *mount) file(fh fileID) *guest.File {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.files[fh]
}

func (m *mount) open(c *call, ino vfs.Inode, out *gofuse.OpenOut) {
	f := m.tree.Open(c.who.Cred, ino)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lastFile++
	m.files[m.lastFile] = f
	out.Fh = m.lastFile
}

func (m *mount) Create(interrupted <-chan struct{}, in *gofuse.CreateIn, name string, out *gofuse.CreateOut) gofuse.Status {
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		err := m.create(c, vfs.Create{Name: name, Type: vfs.Regular}, in.Mode, in.Umask, &out.EntryOut)
		if err == nil {
			m.open(c, vfs.Inode(out.NodeId), &out.OpenOut)
		} else if errors.Is(err, vfs.ErrExists) && in.Flags&syscall.O_EXCL == 0 {
			return vfs.ErrStale // Another client made it since the lookup. This has the kernel start again.
		}
		return err
	})
}

func (m *mount) Open(interrupted <-chan struct{}, in *gofuse.OpenIn, out *gofuse.OpenOut) gofuse.Status {
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		attr, err := m.tree.Stat(c, c.who, c.inode)
		if err != nil {
			return err
		}
		// A program may be run by a user who may not read it.
		runs := in.Flags&openToRun != 0 && attr.Permits(&c.who.Cred, vfs.MayExecute)
		if !runs {
			if err := guest.MayOpen(c.who, &attr, int(in.Flags)); err != nil {
				return err
			}
		}
		const attributesOnly = -1 // The open itself drops the cached data.
		m.server.InodeNotify(in.NodeId, attributesOnly, 0)
		m.open(c, c.inode, out)
		return nil
	})
}

func (m *mount) Read(interrupted <-chan struct{}, in *gofuse.ReadIn, buf []byte) (gofuse.ReadResult, gofuse.Status) {
	var n int
	status := m.serveIO(interrupted, &in.InHeader, func(c *call) (err error) {
		n, err = m.file(in.Fh).ReadAt(c, buf[:in.Size], in.Offset)
		return err
	})
	return gofuse.ReadResultData(buf[:n]), status
}

func (m *mount) Write(interrupted <-chan struct{}, in *gofuse.WriteIn, data []byte) (uint32, gofuse.Status) {
	var n int
	offset := in.Offset
	if in.Flags&syscall.O_APPEND != 0 && in.WriteFlags&gofuse.WRITE_CACHE == 0 {
		offset = vfs.AtEnd // Another client may have appended since the kernel saw the size.
	}
	status := m.serveIO(interrupted, &in.InHeader, func(c *call) (err error) {
		n, _, err = m.file(in.Fh).WriteAt(c, data, offset)
		return err
	})
	return uint32(n), status
}

// Flush is close(2), which makes a file's writes durable and ends its process's locks.
func (m *mount) Flush(interrupted <-chan struct{}, in *gofuse.FlushIn) gofuse.Status {
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error {
		f := m.file(in.Fh)
		defer m.unlockIf(f, func(owner guest.LockOwner, _ fileID) bool { return owner == guest.LockOwner(in.LockOwner) })
		return f.Flush(c)
	})
}

func (m *mount) Fsync(interrupted <-chan struct{}, in *gofuse.FsyncIn) gofuse.Status {
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error { return m.file(in.Fh).Flush(c) })
}

// Release ends the locks that belong to the open file itself, as those of flock do.
func (m *mount) Release(_ <-chan struct{}, in *gofuse.ReleaseIn) {
	f := m.file(in.Fh)
	m.unlockIf(f, func(_ guest.LockOwner, through fileID) bool { return through == in.Fh })
	f.Close()
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.files, in.Fh)
}

// Fallocate makes holes. It cannot set space aside, because every write takes new space.
func (m *mount) Fallocate(interrupted <-chan struct{}, in *gofuse.FallocateIn) gofuse.Status {
	if in.Mode != unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE {
		return gofuse.ENOTSUP
	}
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error {
		return m.file(in.Fh).Punch(c, vfs.Range{Offset: in.Offset, Length: in.Length})
	})
}

// Lseek is asked only for SEEK_DATA and SEEK_HOLE.
func (m *mount) Lseek(interrupted <-chan struct{}, in *gofuse.LseekIn, out *gofuse.LseekOut) gofuse.Status {
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error {
		attr, err := m.tree.GetAttr(c, c.inode)
		if err != nil {
			return err
		}
		if in.Offset >= attr.Size {
			return syscall.ENXIO
		}
		data, err := m.tree.DataRanges(c, c.inode, vfs.Range{Offset: in.Offset, Length: attr.Size - in.Offset}, 1)
		out.Offset = in.Offset
		switch {
		case err != nil:
			return err
		case in.Whence == unix.SEEK_DATA && len(data) == 0:
			return syscall.ENXIO
		case in.Whence == unix.SEEK_DATA:
			out.Offset = data[0].Offset
		case len(data) > 0 && data[0].Offset == in.Offset:
			out.Offset = data[0].End()
		}
		return nil
	})
}
