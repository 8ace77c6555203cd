package fuse

import (
	"slices"
	"syscall"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

var aclXattrs = []string{acl.AccessXattr, acl.DefaultXattr}

func isACL(xattr string) bool { return slices.Contains(aclXattrs, xattr) }

// shownACL returns the list that an extended attribute holds, or nil if the inode does not have that attribute.
func (m *mount) shownACL(a *vfs.Attr, xattr string) acl.Posix {
	if a.Type == vfs.Symlink || !m.tree.KeepsPosixACLs() {
		return nil
	}
	switch lists := a.PosixACLs(); {
	case xattr == acl.DefaultXattr && len(lists.Default) > 0:
		return lists.Default
	case xattr == acl.AccessXattr && lists.Access.Extended():
		return lists.Access
	}
	return nil
}

// getACL needs no rights. The kernel calls it to find out what the caller's are.
func (m *mount) getACL(interrupted <-chan struct{}, in *gofuse.InHeader, xattr string, dest []byte) (size uint32, status gofuse.Status) {
	status = m.serveIO(interrupted, in, func(c *call) error {
		attr, err := m.tree.GetAttr(c, c.inode)
		if err != nil {
			return err
		}
		list := m.shownACL(&attr, xattr)
		if list == nil {
			return syscall.ENODATA
		}
		return fill(dest, string(list.Xattr()), &size)
	})
	return size, status
}

// setACL replaces one of an inode's two lists. An empty value removes it, whether or not it is there.
func (m *mount) setACL(interrupted <-chan struct{}, in *gofuse.InHeader, xattr string, value []byte) gofuse.Status {
	if !m.tree.KeepsPosixACLs() {
		return gofuse.ENOTSUP
	}
	list, err := acl.ParseXattr(value)
	if err != nil {
		return gofuse.EINVAL
	}
	return m.serve(interrupted, in, func(c *call) error {
		attr, err := m.tree.GetAttr(c, c.inode)
		if err != nil {
			return err
		}
		lists := attr.PosixACLs()
		if xattr == acl.AccessXattr {
			lists.Access = list
		} else {
			lists.Default = list
		}
		_, err = m.tree.SetPosixACLs(c, c.who, c.inode, lists)
		return err
	})
}
