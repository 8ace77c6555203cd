package acl

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
)

// Tag says whom an entry of a POSIX ACL is for. The values are those of Linux and of NFSACL.
type Tag uint16

// The tags, in the order of their entries.
const (
	TagOwner Tag = 1 << iota
	TagUser
	TagOwningGroup
	TagGroup
	TagMask
	TagOther
)

// MaxPosixEntries bounds a POSIX ACL, so that the list that shows two of them fits a descriptor.
const MaxPosixEntries = 340

// PosixEntry is an entry of a POSIX ACL. ID is zero unless Tag is TagUser or TagGroup.
type PosixEntry struct {
	Tag    Tag
	ID     uint32
	Rights Digit
}

// Posix is a POSIX ACL, as in acl(5), with its entries in any order.
type Posix []PosixEntry

// PosixPair is the POSIX ACLs of an inode. Only a directory has a Default, which may be empty.
type PosixPair struct {
	Access, Default Posix
}

// Extended reports whether p says more than a mode can.
func (p Posix) Extended() bool { return len(p) > 3 }

// Minimal returns the ACL that says no more than a mode.
func Minimal(mode Mode) Posix {
	return Posix{
		{Tag: TagOwner, Rights: mode.owner()},
		{Tag: TagOwningGroup, Rights: mode.group()},
		{Tag: TagOther, Rights: mode.other()},
	}
}

// ErrInvalidPosix is the error of Check.
var ErrInvalidPosix = errors.New("invalid POSIX ACL")

// Check holds p to the rules of acl(5), and to MaxPosixEntries.
func (p Posix) Check() error {
	if len(p) > MaxPosixEntries {
		return fmt.Errorf("%w: it has %d entries, and the limit is %d", ErrInvalidPosix, len(p), MaxPosixEntries)
	}
	var tags Tag
	sorted := p.sorted()
	for i, e := range sorted {
		switch {
		case e.Tag > TagOther || bits.OnesCount16(uint16(e.Tag)) != 1 || e.Rights > everything:
			return fmt.Errorf("%w: an entry has the tag %#x and the rights %#o", ErrInvalidPosix, e.Tag, e.Rights)
		case e.ID == noID:
			return fmt.Errorf("%w: %d is not a uid or a gid", ErrInvalidPosix, e.ID)
		case i > 0 && e.Tag == sorted[i-1].Tag && e.ID == sorted[i-1].ID:
			return fmt.Errorf("%w: two entries are for the same user or group", ErrInvalidPosix)
		}
		tags |= e.Tag
	}
	const required = TagOwner | TagOwningGroup | TagOther
	switch {
	case tags&required != required:
		return fmt.Errorf("%w: it needs entries for the owner, the group and others", ErrInvalidPosix)
	case tags&namedTags != 0 && tags&TagMask == 0:
		return fmt.Errorf("%w: it names users or groups, and has no mask", ErrInvalidPosix)
	}
	return nil
}

const (
	namedTags = TagUser | TagGroup
	// noID names nobody. Linux refuses a whole ACL that has an entry for it.
	noID = math.MaxUint32
)

// sorted returns a copy in the usual order, without the IDs that mean nothing.
func (p Posix) sorted() Posix {
	p = slices.Clone(p)
	for i := range p {
		if p[i].Tag&namedTags == 0 {
			p[i].ID = 0
		}
	}
	slices.SortFunc(p, func(a, b PosixEntry) int { return cmp.Or(cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.ID, b.ID)) })
	return p
}

func (p Posix) rights(tag Tag) Digit {
	for _, e := range p {
		if e.Tag == tag {
			return e.Rights
		}
	}
	return 0
}

// groupTag returns the entry that the group's digit of the mode stands for.
func (p Posix) groupTag() Tag {
	if p.Extended() {
		return TagMask
	}
	return TagOwningGroup
}

// Mode returns the nine bits that p shows.
func (p Posix) Mode() Mode {
	return modeOf(p.rights(TagOwner), p.rights(p.groupTag()), p.rights(TagOther))
}

// withMode returns p after a chmod.
func (p Posix) withMode(mode Mode) Posix {
	p = p.sorted()
	for i := range p {
		switch p[i].Tag {
		case TagOwner:
			p[i].Rights = mode.owner()
		case p.groupTag():
			p[i].Rights = mode.group()
		case TagOther:
			p[i].Rights = mode.other()
		default:
		}
	}
	return p
}

// equal compares two ACLs as NFSACL does, to which a mask that only repeats the owning group's rights is no mask.
func (p Posix) equal(other Posix) bool {
	plain := func(p Posix) Posix {
		if len(p) == 4 && p.rights(TagMask) == p.rights(TagOwningGroup) {
			return Minimal(p.Mode())
		}
		return p.sorted()
	}
	return slices.Equal(plain(p), plain(other))
}

// Fields implements wire.Message.
func (e *PosixEntry) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &e.Tag)
	wire.Uint(c, 2, &e.ID)
	wire.Uint(c, 3, &e.Rights)
}
