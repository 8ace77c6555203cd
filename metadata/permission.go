package metadata

import (
	"github.com/nasd-project/nasd/metadata/acl"
)

// Access is a set of rights, laid out like one digit of a Mode.
type Access uint8

// The rights. MayExecute is also the right to search a directory.
const (
	MayExecute Access = 1 << iota
	MayWrite
	MayRead
)

// Permits reports whether c has all the wanted rights. An inode's ACL decides if it has one, and otherwise its mode.
func (a *Attr) Permits(c *Cred, want Access) bool {
	if c.Root() {
		return want&MayExecute == 0 || a.Type == Directory || a.Mode&0o111 != 0
	}
	if a.ACL == "" {
		return a.digitFor(c)&want == want
	}
	granted := Access(a.Rights(c).Digit(a.Type == Directory))
	// Windows lets everyone traverse, so its ACLs often leave that out. An owner could grant it anyway.
	if a.Type == Directory && c.UID == a.UID && !c.Anonymous && (a.Source == "" || a.digitFor(c)&MayExecute != 0) {
		granted |= MayExecute
	}
	return granted&want == want
}

func (a *Attr) digitFor(c *Cred) Access {
	switch {
	case c.UID == a.UID:
		return Access(a.Mode >> 6 & 7)
	case c.InGroup(a.GID):
		return Access(a.Mode >> 3 & 7)
	}
	return Access(a.Mode & 7)
}

// Rights is Permits in the finer terms of Windows. Deleting is up to MayDelete.
func (a *Attr) Rights(c *Cred) acl.Mask {
	switch {
	case c.Root():
		return acl.All
	case a.ACL != "":
		return a.ACL.Rights(c.is, c.UID == a.UID) | acl.ReadAttributes
	}
	digit := a.digitFor(c)
	if digit&MayRead != 0 && a.Type != Directory {
		digit |= MayExecute // Windows runs a program by reading it.
	}
	return acl.Digit(digit).Rights(acl.Mode(a.Mode), c.UID == a.UID)
}

// UnderPosix reports whether a mode or a POSIX ACL says who may use the inode, and so POSIX's rules hold for it.
func (a *Attr) UnderPosix() bool {
	source := a.source()
	return !source.Windows()
}

// MayDelete reports whether c may take n's name out of dir. Only a directory
// with Windows entries leaves that to n's own, which n's owner can change.
func (dir *Attr) MayDelete(c *Cred, n *Attr) bool {
	source := dir.source()
	ownsEither := c.Owns(dir) || c.Owns(n)
	if !source.Windows() {
		return dir.Permits(c, MayWrite) && (dir.Mode&Sticky == 0 || ownsEither)
	}
	// What chmod has said of the directory holds, whatever n's entries say.
	const writeBits = 0o222
	shown := Mode(source.Shown)
	switch {
	case shown&^dir.Mode&writeBits != 0 && !dir.Permits(c, MayWrite):
		return false
	case dir.Mode&^shown&Sticky != 0 && !ownsEither: // Format 1 stored the bit beside a list, to no effect.
		return false
	}
	return dir.Rights(c).Has(acl.DeleteChild) || n.Rights(c).Has(acl.Delete)
}

// PermitsIO is Permits for the data of a file that the client may hold open.
// A stateless head never saw the open, so an owner who could grant itself the right
// passes, and a program that may be run may be read (RFC 1813, section 4.4).
func (a *Attr) PermitsIO(c *Cred, want Access) bool {
	return c.Owns(a) && a.Rights(c).Has(acl.WriteACL) || a.Permits(c, want) || want == MayRead && a.Permits(c, MayExecute)
}

// Unprivileged returns m without the bits that make a program run as its owner
// or group. SetGID without group execute confers nothing, and stays.
func (m Mode) Unprivileged() Mode {
	if m&0o010 != 0 {
		m &^= SetGID
	}
	return m &^ SetUID
}
