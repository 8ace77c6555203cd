package fuse

import (
	"errors"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/exports/vfs"
)

func attrOf(a *vfs.Attr) gofuse.Attr {
	return gofuse.Attr{
		Ino:       uint64(a.Inode),
		Size:      a.Size,
		Blocks:    (a.Used + 511) / 512,
		Blksize:   maxTransfer,
		Atime:     uint64(a.Atime.Sec),
		Mtime:     uint64(a.Mtime.Sec),
		Ctime:     uint64(a.Ctime.Sec),
		Atimensec: a.Atime.Nsec,
		Mtimensec: a.Mtime.Nsec,
		Ctimensec: a.Ctime.Nsec,
		Mode:      vfs.PosixType(a.Type) | uint32(a.Mode),
		Nlink:     a.Names(),
		Owner:     gofuse.Owner{Uid: uint32(a.UID), Gid: uint32(a.GID)},
		Rdev:      uint32(unix.Mkdev(a.Device.Major, a.Device.Minor)),
	}
}

func putAttr(out *gofuse.AttrOut, a *vfs.Attr) {
	out.Attr = attrOf(a)
	out.SetTimeout(cacheLife)
}

func putEntry(out *gofuse.EntryOut, a *vfs.Attr) {
	out.NodeId = uint64(a.Inode)
	out.Attr = attrOf(a)
	out.SetEntryTimeout(cacheLife)
	out.SetAttrTimeout(cacheLife)
}

func (m *mount) GetAttr(interrupted <-chan struct{}, in *gofuse.GetAttrIn, out *gofuse.AttrOut) gofuse.Status {
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error {
		attr, err := m.tree.Stat(c, c.who, c.inode)
		putAttr(out, &attr)
		return err
	})
}

var fields = map[uint32]vfs.Field{
	gofuse.FATTR_MODE:      vfs.FieldMode,
	gofuse.FATTR_UID:       vfs.FieldUID,
	gofuse.FATTR_GID:       vfs.FieldGID,
	gofuse.FATTR_SIZE:      vfs.FieldSize,
	gofuse.FATTR_ATIME:     vfs.FieldAtime,
	gofuse.FATTR_ATIME_NOW: vfs.FieldAtimeNow,
	gofuse.FATTR_MTIME:     vfs.FieldMtime,
	gofuse.FATTR_MTIME_NOW: vfs.FieldMtimeNow,
}

func updateOf(in *gofuse.SetAttrIn) vfs.Update {
	u := vfs.Update{
		Mode:  vfs.Mode(in.Mode) & vfs.ModeMask,
		UID:   vfs.UID(in.Uid),
		GID:   vfs.GID(in.Gid),
		Size:  in.Size,
		Atime: vfs.Time{Sec: int64(in.Atime), Nsec: in.Atimensec},
		Mtime: vfs.Time{Sec: int64(in.Mtime), Nsec: in.Mtimensec},
	}
	for bit, field := range fields {
		if in.Valid&bit != 0 {
			u.Set |= field
		}
	}
	if u.Has(vfs.FieldAtimeNow) {
		u.Set &^= vfs.FieldAtime
	}
	if u.Has(vfs.FieldMtimeNow) {
		u.Set &^= vfs.FieldMtime
	}
	if u.Has(vfs.FieldSize) { // The rank itself sets the time, and drops the set-ID bits.
		u.Set = vfs.FieldSize
	}
	return u
}

// onlyDropsSetID reports whether an update changes nothing but to clear set-ID bits.
func onlyDropsSetID(u *vfs.Update, a *vfs.Attr) bool {
	const otherBits = 0o1777
	return u.Set == vfs.FieldMode && u.Mode&otherBits == a.Mode&otherBits && u.Mode&^a.Mode == 0
}

func (m *mount) SetAttr(interrupted <-chan struct{}, in *gofuse.SetAttrIn, out *gofuse.AttrOut) gofuse.Status {
	return m.serve(interrupted, &in.InHeader, func(c *call) error {
		op := &vfs.SetAttr{Inode: c.inode, Update: updateOf(in)}
		if fh, given := in.GetFh(); given && op.Update.Set == vfs.FieldSize {
			attr, err := m.file(fh).Truncate(c, in.Size)
			putAttr(out, &attr)
			return err
		}
		if op.Update.Set == 0 && in.Valid&gofuse.FATTR_FH == 0 { // This is what comes of a chown that changes neither owner.
			attr, err := m.tree.GetAttr(c, c.inode)
			putAttr(out, &attr)
			return err
		}
		reply, err := m.update(c, op)
		putAttr(out, &reply.Node.After)
		return err
	})
}

// update lets whoever may write a file drop its set-ID bits, which the kernel does by a chmod before each write.
func (m *mount) update(c *call, op *vfs.SetAttr) (*vfs.Reply, error) {
	for {
		reply, err := m.tree.SetAttr(c, c.who, op)
		a := &reply.Node.After
		if !errors.Is(err, vfs.ErrNotOwner) || !onlyDropsSetID(&op.Update, a) || !a.Permits(&c.who.Cred, vfs.MayWrite) {
			return reply, err
		}
		root := *c.who
		root.Cred = vfs.Cred{}
		// Without the guard, this could undo a chmod of the owner's.
		reply, err = m.tree.SetAttr(c, &root, &vfs.SetAttr{Inode: op.Inode, Update: op.Update, Guarded: true, Guard: a.Ctime})
		if !errors.Is(err, vfs.ErrChanged) {
			return reply, err
		}
	}
}
