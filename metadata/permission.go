package metadata

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
)

type (
	// UID is a POSIX user.
	UID uint32
	// GID is a POSIX group.
	GID uint32
)

// Cred is who a client acts as, after squashing. The zero Cred is root.
type Cred struct {
	UID    UID
	GID    GID
	Groups []GID
}

// Root reports whether c is exempt from permission checks.
func (c *Cred) Root() bool { return c.UID == 0 }

// Owns reports whether c has the rights of a's owner.
func (c *Cred) Owns(a *Attr) bool { return c.Root() || c.UID == a.UID }

// InGroup reports whether c belongs to the group.
func (c *Cred) InGroup(group GID) bool { return c.GID == group || slices.Contains(c.Groups, group) }

// Fields implements wire.Message.
func (c *Cred) Fields(codec *wire.Codec) {
	wire.Uint(codec, 1, &c.UID)
	wire.Uint(codec, 2, &c.GID)
	wire.Uints(codec, 3, &c.Groups)
}

// Access is a set of rights, laid out like one digit of a Mode.
type Access uint8

// The rights. MayExecute is also the right to search a directory.
const (
	MayExecute Access = 1 << iota
	MayWrite
	MayRead
)

// Permits reports whether a's mode gives c all the wanted rights.
func (a *Attr) Permits(c *Cred, want Access) bool {
	bits := a.Mode
	switch {
	case c.Root():
		return want&MayExecute == 0 || a.Type == Directory || a.Mode&0o111 != 0
	case c.UID == a.UID:
		bits >>= 6
	case c.InGroup(a.GID):
		bits >>= 3
	}
	return Access(bits)&want == want
}

// PermitsIO is Permits for the data of a file that the client may hold open.
// A stateless head never saw the open, so the owner always passes, and a
// program that may be run may be read (RFC 1813, section 4.4).
func (a *Attr) PermitsIO(c *Cred, want Access) bool {
	return c.Owns(a) || a.Permits(c, want) || want == MayRead && a.Permits(c, MayExecute)
}

// Unprivileged returns m without the bits that make a program run as its owner
// or group. SetGID without group execute confers nothing, and stays.
func (m Mode) Unprivileged() Mode {
	if m&0o010 != 0 {
		m &^= SetGID
	}
	return m &^ SetUID
}
