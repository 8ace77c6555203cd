package metadata

import (
	"math"
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/acl"
)

// An inode's Mode, ACL and Source change together, by the methods here, under the rules of format 2.
// Those that take an owner want the owner's credentials, or nil if they are not known.

const rightsBits = Mode(acl.RightsBits)

// Source is an encoded acl.Source. An inode has one only while its ACL is not just what a client gave.
type Source string

// SourceOf encodes s.
func SourceOf(s acl.Source) Source { return Source(wire.Append(nil, &s)) }

// Decode fails only for bytes that SourceOf did not make.
func (s Source) Decode() (source acl.Source, err error) {
	err = wire.Decode([]byte(s), &source)
	return source, err
}

// Origins says where parts of an inode's Windows entries came from, which the entries themselves do not.
type Origins uint8

// The origins.
const (
	// ForOwner and ForGroup mean that the entries which name the owner, or the owning group, were
	// made for whoever that is: from a mode, or from CREATOR OWNER or CREATOR GROUP. They follow a chown.
	ForOwner Origins = 1 << iota
	ForGroup
	// CreatorsMode means that the entries are inherited, and nobody but the creator has chosen the mode.
	CreatorsMode
)

func (a *Attr) source() acl.Source {
	if a.Source == "" {
		return acl.Source{Entries: a.ACL, Shown: acl.Mode(a.Mode)}
	}
	source, _ := a.Source.Decode() // A rank stores only what it has encoded.
	return source
}

func (a *Attr) file(owner *Cred) *acl.File {
	f := &acl.File{
		Directory: a.Type == Directory,
		Mode:      acl.Mode(a.Mode),
		Owner:     acl.User(uint32(a.UID)),
		Group:     acl.Group(uint32(a.GID)),
	}
	if owner != nil {
		f.OwnerIs = owner.is
	}
	return f
}

// derive makes the ACL the one that a source comes to under the mode.
func (a *Attr) derive(source acl.Source, owner *Cred) {
	a.ACL = source.List(a.file(owner))
	a.Source = ""
	if !source.Plain(acl.Mode(a.Mode)) {
		a.Source = SourceOf(source)
	}
}

func (a *Attr) setRightsBits(bits Mode) { a.Mode = a.Mode&^rightsBits | bits&rightsBits }

// SetACL replaces the inode's permissions with a list, and makes the mode show it. An empty one leaves only the mode.
func (a *Attr) SetACL(list acl.ACL, owner *Cred) {
	a.Origins = a.originsAfter(list)
	a.ACL = list
	a.Source = ""
	if list != "" && a.Type != Symlink {
		a.setRightsBits(Mode(list.Mode(a.file(owner))))
		if a.Type == Directory {
			a.Mode &^= Sticky // The list says who may delete.
		}
	}
}

// originsAfter returns those of a list that replaces the one shown. The entries that a client leaves alone keep theirs.
func (a *Attr) originsAfter(list acl.ACL) Origins {
	origins := a.Origins & (ForOwner | ForGroup)
	if a.UnderPosix() {
		origins = ForOwner | ForGroup
	}
	if list == "" || origins == 0 {
		return 0
	}
	f := a.file(nil)
	shown := a.Descriptor().ACL
	if origins&ForOwner != 0 && !slices.Equal(list.For(f.Owner), shown.For(f.Owner)) {
		origins &^= ForOwner
	}
	if origins&ForGroup != 0 && !slices.Equal(list.For(f.Group), shown.For(f.Group)) {
		origins &^= ForGroup
	}
	return origins
}

// SetSource replaces the inode's permissions with a source, which its mode masks.
func (a *Attr) SetSource(source acl.Source, owner *Cred) {
	if a.Type == Symlink {
		return
	}
	a.derive(source, owner)
	if !source.Windows() {
		a.Origins = 0
	}
}

// Chmod sets the mode, which masks an ACL and keeps its entries.
func (a *Attr) Chmod(mode Mode, owner *Cred) {
	source := a.source()
	changes := (a.Mode^mode)&(rightsBits|Sticky) != 0
	a.Mode = mode
	if changes && a.ACL != "" {
		a.derive(source, owner)
	}
}

// Chown sets the owners as POSIX does: the new ones get the old ones' bits of the mode.
func (a *Attr) Chown(uid UID, gid GID, owner *Cred) {
	source := a.source()
	old := a.file(nil)
	newUser := uid != a.UID
	changes := newUser || gid != a.GID
	a.UID, a.GID = uid, gid
	if !changes || a.ACL == "" || a.Type == Symlink {
		return
	}
	if newUser && owner == nil {
		owner = &Cred{UID: uid, GID: math.MaxUint32} // It must get the owner's bits whichever groups it is in.
	}
	if source.Windows() {
		a.transferEntries(&source, old, a.file(owner))
	}
	a.derive(source, owner)
}

// transferEntries fits Windows entries, and the mode, to new owners.
func (a *Attr) transferEntries(source *acl.Source, old, now *acl.File) {
	follow := func(origin Origins, from, to acl.SID) {
		if a.Origins&origin == 0 || from == to {
			return
		}
		if len(source.Entries.For(to)) > 0 {
			a.Origins &^= origin // Its own entries must not follow the next chown.
		}
		source.Entries = source.Entries.Transfer(from, to)
	}
	follow(ForOwner, old.Owner, now.Owner)
	follow(ForGroup, old.Group, now.Group)
	before := source.Shown
	source.Shown = source.Entries.Mode(now)
	if now.Owner == old.Owner {
		source.Shown = source.Shown&^acl.OwnerBits | before&acl.OwnerBits
	} else { // The new owner keeps what it had as one of the group class.
		a.Mode |= Mode(source.Shown) & (a.Mode << 3) & Mode(acl.OwnerBits)
	}
	// An entry may have left the group class, and its bits must not pass to the owning group.
	a.Mode &^= Mode(before &^ source.Shown & acl.GroupBits)
}

// Inherit gives a new inode what its directory passes on, if anything. With masked, its mode masks that, as under POSIX.
func (a *Attr) Inherit(dir *Attr, masked bool, owner *Cred) {
	if dir.ACL == "" {
		return
	}
	from := dir.source()
	heir := a.file(owner)
	source, passes := from.Inherit(heir)
	switch {
	case a.Type == Symlink: // It has no mode, and only the right to delete it matters.
		a.ACL = source.Entries
		return
	case !passes:
		return
	case masked:
		a.setRightsBits(a.Mode & Mode(source.Widest(heir)))
	default:
		a.setRightsBits(Mode(source.Usual(heir)))
	}
	if !source.Windows() {
		a.derive(acl.FromPosix(source.Posix), owner)
		return
	}
	a.derive(source, owner)
	a.Origins = CreatorsMode
	if !from.PassesOnByName(heir.Owner) {
		a.Origins |= ForOwner
	}
	if !from.PassesOnByName(heir.Group) {
		a.Origins |= ForGroup
	}
}

// Masking returns a mode without the bits that a create could not have given the inode.
func (a *Attr) Masking(mode Mode, owner *Cred) Mode {
	if a.ACL == "" {
		return mode
	}
	source := a.source()
	return mode &^ (rightsBits &^ Mode(source.Widest(a.file(owner))))
}
