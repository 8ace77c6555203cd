package guest

import "github.com/nasd-project/nasd/exports/vfs"

// Umask returns what to take from the mode of a new inode in a directory: the caller's umask,
// unless the directory has a default ACL, which takes its place (acl(5)).
func (h *Head) Umask(dir *vfs.Attr, umask vfs.Mode) vfs.Mode {
	if dir.ACL != "" && h.KeepsPosixACLs() && len(dir.PosixACLs().Default) > 0 {
		return 0
	}
	return umask
}
