package fuse

import (
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/exports/vfs"
)

// The least room that an entry takes in a listing, without and with its attributes.
const (
	entrySize     = 32
	entryPlusSize = 160
)

func (m *mount) Lookup(interrupted <-chan struct{}, in *gofuse.InHeader, name string, out *gofuse.EntryOut) gofuse.Status {
	return m.serve(interrupted, in, func(c *call) error {
		reply, err := m.tree.Lookup(c, c.who, c.inode, name)
		putEntry(out, &reply.Node.After)
		return err
	})
}

func (m *mount) create(c *call, op vfs.Create, mode, umask uint32, out *gofuse.EntryOut) error {
	op.Dir = c.inode
	op.Update = vfs.Update{Set: vfs.FieldMode, Mode: vfs.Mode(mode) & vfs.ModeMask}
	if mode&umask != 0 {
		dir, err := m.tree.GetAttr(c, c.inode)
		if err != nil {
			return err
		}
		op.Update.Mode &^= m.tree.Umask(&dir, vfs.Mode(umask))
	}
	reply, err := m.tree.Create(c, c.who, &op)
	putEntry(out, &reply.Node.After)
	return err
}

func (m *mount) Mknod(interrupted <-chan struct{}, in *gofuse.MknodIn, name string, out *gofuse.EntryOut) gofuse.Status {
	device := vfs.Device{Major: unix.Major(uint64(in.Rdev)), Minor: unix.Minor(uint64(in.Rdev))}
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		return m.create(c, vfs.Create{Name: name, Type: vfs.TypeOf(in.Mode), Device: device}, in.Mode, in.Umask, out)
	})
}

func (m *mount) Mkdir(interrupted <-chan struct{}, in *gofuse.MkdirIn, name string, out *gofuse.EntryOut) gofuse.Status {
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		return m.create(c, vfs.Create{Name: name, Type: vfs.Directory}, in.Mode, in.Umask, out)
	})
}

func (m *mount) Symlink(interrupted <-chan struct{}, in *gofuse.InHeader, target, name string, out *gofuse.EntryOut) gofuse.Status {
	return m.serve(interrupted, in, func(c *call) error {
		return m.create(c, vfs.Create{Name: name, Type: vfs.Symlink, LinkTo: target}, 0o777, 0, out)
	})
}

func (m *mount) Readlink(interrupted <-chan struct{}, in *gofuse.InHeader) (target []byte, status gofuse.Status) {
	status = m.serveIO(interrupted, in, func(c *call) error {
		reply, err := m.tree.ReadLink(c, c.inode)
		target = reply.Data
		return err
	})
	return target, status
}

func (m *mount) Link(interrupted <-chan struct{}, in *gofuse.LinkIn, name string, out *gofuse.EntryOut) gofuse.Status {
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		reply, err := m.tree.Link(c, c.who, &vfs.Link{Dir: c.inode, Name: name, Inode: m.inode(in.Oldnodeid)})
		putEntry(out, &reply.Node.After)
		return err
	})
}

func (m *mount) Unlink(interrupted <-chan struct{}, in *gofuse.InHeader, name string) gofuse.Status {
	return m.serve(interrupted, in, func(c *call) error {
		return m.tree.Remove(c, c.who, &vfs.Remove{Dir: c.inode, Name: name})
	})
}

func (m *mount) Rmdir(interrupted <-chan struct{}, in *gofuse.InHeader, name string) gofuse.Status {
	return m.serve(interrupted, in, func(c *call) error {
		return m.tree.Remove(c, c.who, &vfs.Remove{Dir: c.inode, Name: name, IsDir: true})
	})
}

func (m *mount) Rename(interrupted <-chan struct{}, in *gofuse.RenameIn, name, toName string) gofuse.Status {
	if in.Flags&^unix.RENAME_NOREPLACE != 0 {
		return gofuse.EINVAL
	}
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		op := &vfs.Rename{Dir: c.inode, Name: name, ToDir: m.inode(in.Newdir), ToName: toName, Keep: in.Flags != 0}
		return m.tree.Rename(c, c.who, op)
	})
}

func (m *mount) OpenDir(_ <-chan struct{}, _ *gofuse.OpenIn, out *gofuse.OpenOut) gofuse.Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lastFile++
	m.horizons[m.lastFile] = new(vfs.Horizon)
	out.Fh = m.lastFile
	return gofuse.OK
}

func (m *mount) ReleaseDir(in *gofuse.ReleaseIn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.horizons, in.Fh)
}

// horizon needs no lock of its own, because the kernel reads an open directory one call at a time.
func (m *mount) horizon(fh fileID) *vfs.Horizon {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.horizons[fh]
}

// FsyncDir has nothing to do, because a change to a name is durable when its call returns.
func (*mount) FsyncDir(<-chan struct{}, *gofuse.FsyncIn) gofuse.Status { return gofuse.OK }

func (m *mount) ReadDir(interrupted <-chan struct{}, in *gofuse.ReadIn, out *gofuse.DirEntryList) gofuse.Status {
	op := vfs.ReadDir{Limit: in.Size / entrySize}
	return m.list(interrupted, in, op, func(e gofuse.DirEntry, _ *vfs.Attr) bool {
		return out.AddDirEntry(e)
	})
}

func (m *mount) ReadDirPlus(interrupted <-chan struct{}, in *gofuse.ReadIn, out *gofuse.DirEntryList) gofuse.Status {
	op := vfs.ReadDir{Limit: in.Size / entryPlusSize, WithAttrs: true}
	return m.list(interrupted, in, op, func(e gofuse.DirEntry, a *vfs.Attr) bool {
		entry := out.AddDirLookupEntry(e)
		if entry != nil && a.Known() && e.Name != "." && e.Name != ".." {
			putEntry(entry, a)
		}
		return entry != nil
	})
}

func (m *mount) list(interrupted <-chan struct{}, in *gofuse.ReadIn, op vfs.ReadDir, add func(gofuse.DirEntry, *vfs.Attr) bool) gofuse.Status {
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		op.Dir = c.inode
		op.After = vfs.Cookie(in.Offset)
		reply, err := m.tree.ReadDirUntil(c, c.who, &op, m.horizon(in.Fh))
		for _, e := range reply.Entries {
			entry := gofuse.DirEntry{Name: e.Name, Mode: vfs.PosixType(e.Type), Ino: uint64(e.Inode), Off: uint64(e.Cookie)}
			fitted := add(entry, &e.Attr)
			if !fitted {
				break
			}
		}
		return err
	})
}
