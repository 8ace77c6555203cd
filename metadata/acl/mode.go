package acl

// Mode is an inode's permission bits.
type Mode uint16

// The parts of a Mode.
const (
	OwnerBits Mode = 0o700
	GroupBits Mode = 0o070
	OtherBits Mode = 0o007
	Sticky    Mode = 0o1000

	// RightsBits are the three classes together.
	RightsBits = OwnerBits | GroupBits | OtherBits
	// maskingBits are those that bear on a list.
	maskingBits = RightsBits | Sticky
)

func modeOf(owner, group, other Digit) Mode { return Mode(owner)<<6 | Mode(group)<<3 | Mode(other) }

func (m Mode) owner() Digit { return Digit(m>>6) & everything }
func (m Mode) group() Digit { return Digit(m>>3) & everything }
func (m Mode) other() Digit { return Digit(m) & everything }

// Digit is the rights to read, write and execute, as in one digit of a mode.
type Digit uint8

// The rights of a Digit.
const (
	X Digit = 1 << iota
	W
	R

	everything = R | W | X
)

const (
	// commonRights are those that a mode denies nobody.
	commonRights = ReadAttributes | ReadControl | Synchronize
	// digitRights are those that a digit gives or withholds.
	digitRights = ReadData | ReadXattrs | WriteData | AppendData | WriteXattrs | DeleteChild | Execute
	// controlRights are those that an owner has under any mode.
	controlRights = WriteACL | WriteOwner | WriteAttributes | Delete
)

// Rights returns what a digit of a mode gives. In a sticky directory only the owner removes others' files.
func (d Digit) Rights(mode Mode, owner bool) Mask {
	rights := commonRights
	if d&R != 0 {
		rights |= AllRead
	}
	if d&X != 0 {
		rights |= Execute
	}
	if d&W != 0 {
		rights |= AllWrite | DeleteChild
	}
	if owner {
		return rights | controlRights
	}
	if mode&Sticky != 0 {
		rights &^= DeleteChild
	}
	return rights
}

// Digit returns the digit that stands for the rights.
func (m Mask) Digit(directory bool) (d Digit) {
	if m.Has(ReadData) {
		d |= R
	}
	if m.Has(WriteData) || directory && m&(AppendData|DeleteChild) != 0 {
		d |= W
	}
	if m.Has(Execute) {
		d |= X
	}
	return d
}

// Mode returns the nine bits that show what a list gives each class of a file.
func (a ACL) Mode(f *File) Mode {
	var group, other Mask
	for _, anonymous := range []bool{false, true} {
		t := a.tally(f, anonymous)
		group |= t.most()
		other |= t.everyone.allowed
	}
	owner := a.rightsOfOwner(f)
	if f.Owner == root {
		owner |= ReadData | WriteData | group&Execute
	}
	if f.Directory {
		owner |= Execute // An owner may always traverse.
	}
	return modeOf(owner.Digit(f.Directory), group.Digit(f.Directory), other.Digit(f.Directory))
}

// root needs no entry.
var root = User(0)

// OfMode returns the list that gives the rights of a file's mode. usual is the mode that such a file has if
// nobody chooses. A directory's list also passes on what its new files get, so that a client which adds
// an entry takes nothing from them. Windows hands that down to the files that are there, too, so
// the list of one that is more private than usual is protected.
func OfMode(f *File, usual Mode) ACL {
	entries := Minimal(f.Mode).entries(f)
	if f.Directory {
		const executeBits = 0o111
		passedOn := f.Mode & usual
		entries = append(entries, Minimal(passedOn&^executeBits).inheritable(ToFiles)...)
		entries = append(entries, Minimal(passedOn).inheritable(ToDirectories)...)
		entries = append(entries, ownersShare(entries, f.Owner)...)
	}
	if usual&^f.Mode != 0 {
		return New(Present|Protected, entries...)
	}
	return New(Present, entries...)
}

// ownersShare returns the entries that give a directory's owner a creator's rights to what others make in it.
func ownersShare(entries []Entry, owner SID) (share []Entry) {
	for _, e := range entries {
		if e.SID == CreatorOwner && !e.Deny && owner != root {
			e.SID = owner
			share = append(share, e)
		}
	}
	return share
}
