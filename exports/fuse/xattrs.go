package fuse

import (
	"errors"
	"slices"
	"strings"
	"syscall"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/exports/vfs"
)

// Besides POSIX ACLs only the user namespace is served, as the extended attributes that SMB clients see.
const xattrPrefix = "user."

func (m *mount) GetXAttr(interrupted <-chan struct{}, in *gofuse.InHeader, name string, dest []byte) (size uint32, status gofuse.Status) {
	if isACL(name) {
		return m.getACL(interrupted, in, name, dest)
	}
	name, served := strings.CutPrefix(name, xattrPrefix)
	if !served {
		return 0, gofuse.ENOATTR
	}
	status = m.serve(interrupted, in, func(c *call) error {
		attr, err := m.tree.GetAttr(c, c.inode)
		if err != nil {
			return err
		}
		all, err := m.xattrs(c, &attr)
		if err != nil {
			return err
		}
		i := indexOf(all, name)
		if i < 0 {
			return syscall.ENODATA
		}
		return fill(dest, all[i].Value, &size)
	})
	return size, status
}

func (m *mount) ListXAttr(interrupted <-chan struct{}, in *gofuse.InHeader, dest []byte) (size uint32, status gofuse.Status) {
	status = m.serve(interrupted, in, func(c *call) error {
		attr, err := m.tree.GetAttr(c, c.inode)
		if err != nil {
			return err
		}
		all, err := m.xattrs(c, &attr)
		var names strings.Builder
		for _, name := range aclXattrs {
			if m.shownACL(&attr, name) != nil {
				names.WriteString(name + "\x00")
			}
		}
		for _, x := range all {
			names.WriteString(xattrPrefix + x.Name + "\x00")
		}
		if err != nil && !errors.Is(err, vfs.ErrAccess) {
			return err
		}
		return fill(dest, names.String(), &size)
	})
	return size, status
}

func (m *mount) xattrs(c *call, attr *vfs.Attr) (vfs.Xattrs, error) {
	switch {
	case attr.XattrSize == 0:
		return nil, nil
	case !attr.Permits(&c.who.Cred, vfs.MayRead):
		return nil, vfs.ErrAccess
	}
	return m.tree.Xattrs(c, c.inode)
}

func indexOf(all vfs.Xattrs, name string) int {
	return slices.IndexFunc(all, func(x vfs.Xattr) bool { return strings.EqualFold(x.Name, name) })
}

func fill(dest []byte, value string, size *uint32) error {
	*size = uint32(len(value))
	copied := copy(dest, value)
	if copied < len(value) {
		return syscall.ERANGE
	}
	return nil
}

func (m *mount) SetXAttr(interrupted <-chan struct{}, in *gofuse.SetXAttrIn, name string, value []byte) gofuse.Status {
	if isACL(name) {
		return m.setACL(interrupted, &in.InHeader, name, value)
	}
	if len(value) == 0 { // To Windows, that is no attribute.
		return gofuse.ENOTSUP
	}
	return m.changeXattr(interrupted, &in.InHeader, vfs.Xattr{Name: name, Value: string(value)}, in.Flags)
}

func (m *mount) RemoveXAttr(interrupted <-chan struct{}, in *gofuse.InHeader, name string) gofuse.Status {
	if isACL(name) {
		return m.setACL(interrupted, in, name, nil)
	}
	return m.changeXattr(interrupted, in, vfs.Xattr{Name: name}, unix.XATTR_REPLACE)
}

func (m *mount) changeXattr(interrupted <-chan struct{}, in *gofuse.InHeader, x vfs.Xattr, flags uint32) gofuse.Status {
	var served bool
	x.Name, served = strings.CutPrefix(x.Name, xattrPrefix)
	if !served {
		return gofuse.ENOTSUP
	}
	return m.serve(interrupted, in, func(c *call) error {
		all, err := m.tree.Xattrs(c, c.inode)
		switch exists := indexOf(all, x.Name) >= 0; {
		case err != nil:
			return err
		case exists && flags&unix.XATTR_CREATE != 0:
			return vfs.ErrExists
		case !exists && flags&unix.XATTR_REPLACE != 0:
			return syscall.ENODATA
		}
		_, err = m.tree.SetAttr(c, c.who, &vfs.SetAttr{Inode: c.inode, Update: vfs.Update{Set: vfs.FieldXattrs, Xattrs: vfs.Xattrs{x}}})
		return err
	})
}
