package smb

import (
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// MS-SMB2 has a server stop at every symlink, and leave it to the client (section 3.3.5.9). But Windows will
// not follow a remote one unless it is configured to, and smbclient never does. So the server follows a
// symlink, except at the end of a path whose client means the symlink itself.

// resolve returns the place that a CREATE opens.
func (c *createCall) resolve() (vfs.Place, error) {
	path := vfs.Path{Root: c.share.Root, Names: c.path.Names, Fold: true, KeepLink: true}
	place, err := c.server.fs.Resolve(c.ctx, &c.who, path)
	if err != nil || place.Leaf().Attr.Type != vfs.Symlink {
		return place, err
	}
	switch {
	case c.meansLink():
		return place, c.checkLinkOpen()
	case c.onlyLooks() && c.fromLinux():
		// Linux's lstat learns of a symlink in no other way. If the open succeeded, rm -r would empty the target.
		return place, c.stopOn(place.Leaf().Inode)
	}
	path.KeepLink = false
	target, err := c.server.fs.Resolve(c.ctx, &c.who, path)
	if c.onlyLooks() && (err != nil || target.Leaf().Inode == 0) {
		// What is listed must not seem to be missing. Samba's tools come back for the symlink itself.
		return place, c.stopOn(place.Leaf().Inode)
	}
	return target, err
}

// meansLink reports whether a path that ends in a symlink is to open that, and not its target.
func (c *createCall) meansLink() bool {
	usesData := c.desired&(dataRights|accessMaximum) != 0 || c.disposition.overwrites()
	switch {
	case c.options&optReparsePoint != 0:
		return true
	case c.fromApple(): // It follows symlinks itself, and would give the option if it were told of reparse points.
		return true
	case c.path.Stream != "":
		return false
	case c.disposition == createOnly:
		return true
	case c.fromLinux() && !c.onlyLooks(): // It too follows them itself, so this is lutimes, lchown or llistxattr.
		return !usesData
	}
	return c.desired&acl.Delete != 0 && c.desired&dataRights == 0
}

// onlyLooks reports whether the CREATE is a stat.
func (c *createCall) onlyLooks() bool {
	return c.desired == acl.ReadAttributes && c.disposition == openOnly && c.path.Stream == ""
}

// fromLinux tells the kernel's client by its habits. It asks for the file's ID in every CREATE, which
// Samba's tools do not, and neither for the most access nor to synchronize, which Windows does.
func (c *createCall) fromLinux() bool {
	_, asksID := c.contexts["QFid"]
	_, asksAccess := c.contexts["MxAc"]
	return asksID && !asksAccess && c.desired&acl.Synchronize == 0
}

// checkLinkOpen refuses what would need a symlink to have data or streams.
func (c *createCall) checkLinkOpen() error {
	switch {
	case c.path.Stream != "" && !c.disposition.creates():
		return packet.NameNotFound
	case c.path.Stream != "", c.disposition.overwrites():
		return packet.AccessDenied
	}
	return nil
}

// stopOn returns the failure that tells a client where a symlink leads.
func (c *createCall) stopOn(link vfs.Inode) error {
	text, err := c.server.fs.ReadLink(c.ctx, link)
	if err != nil {
		return err
	}
	return &packet.Failure{Status: packet.StoppedOnSymlink, Data: symlinkError(string(text.Data))}
}

// targetOf returns what the symlink at a path leads to. That is zero if the user cannot follow it.
func (r *request) targetOf(names []string) vfs.Attr {
	target, err := r.server.fs.Resolve(r.ctx, &r.who, vfs.Path{Root: r.share.Root, Names: names, Fold: true})
	if err != nil {
		return vfs.Attr{}
	}
	return target.Leaf().Attr
}
