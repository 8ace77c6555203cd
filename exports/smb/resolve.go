package smb

import (
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// resolve opens a symlink itself only for a client that means to delete or move it.
func (c *createCall) resolve() (vfs.Place, error) {
	deletesLink := c.desired&acl.Delete != 0 && (c.desired&dataRights == 0 || c.options&optReparsePoint != 0)
	keepLink := deletesLink || c.disposition == createOnly && c.path.Stream == ""
	return c.server.fs.Resolve(c.ctx, &c.who, vfs.Path{Root: c.share.Root, Names: c.path.Names, Fold: true, KeepLink: keepLink})
}
