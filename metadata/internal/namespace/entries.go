package namespace

import (
	"slices"
	"strings"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
)

// The cookies of the two names that every directory has without storing them.
const (
	dotCookie metadata.Cookie = iota + 1
	dotDotCookie
)

// checkName accepts any bytes but '/' and NUL, whatever their encoding.
func checkName(name string) metadata.Errno {
	switch {
	case len(name) > metadata.MaxName:
		return metadata.ErrNameTooLong
	case name == "" || strings.ContainsAny(name, "/\x00"):
		return metadata.ErrAccess // as Linux's own server answers
	}
	return 0
}

func isDot(name string) bool { return name == "." || name == ".." }

// parent returns the directory in which a command names an entry. Only the
// right to search is checked: POSIX puts EEXIST and ENOENT before the right to write.
func (r *reader) parent(ino id.Inode, name string, cred *metadata.Cred, shown *metadata.Change) (*inode, metadata.Errno) {
	dir, errno := r.directory(ino, cred, metadata.MayExecute, shown)
	if errno != 0 {
		return nil, errno
	}
	return dir, checkName(name)
}

// mayAdd checks the caller's right to put a new name in dir.
func (b *Batch) mayAdd(dir *inode, kind metadata.Type) metadata.Errno {
	switch {
	case dir.Nameless && b.ledger.Format() >= wire.Format2:
		return metadata.ErrNotFound // It was removed, and a guest still holds it.
	case !b.hasRightToAdd(dir, kind):
		return metadata.ErrAccess
	case kind == metadata.Directory && dir.Links >= metadata.MaxLinks:
		return metadata.ErrTooManyLinks
	}
	return 0
}

func (b *Batch) hasRightToAdd(dir *inode, kind metadata.Type) bool {
	right := acl.WriteData
	if kind == metadata.Directory {
		right = acl.AppendData
	}
	return dir.Rights(b.cred()).Has(right)
}

// mayDrop checks the caller's right to take n's name out of dir.
func (b *Batch) mayDrop(dir, n *inode) metadata.Errno {
	switch {
	case b.viaDeleterOf(n, dir) || dir.MayDelete(b.cred(), &n.Attr):
		return 0
	case dir.UnderPosix() && dir.Permits(b.cred(), metadata.MayWrite):
		return metadata.ErrNotOwner // It is sticky.
	}
	return metadata.ErrAccess
}

func (b *Batch) addEntry(dir *inode, name string, n *inode) {
	dir.LastCookie++
	b.putEntry(dir, name, dir.LastCookie, n)
}

func (b *Batch) putEntry(dir *inode, name string, cookie metadata.Cookie, n *inode) {
	b.out.put(b.keys.name(dir.Inode, name), &metadata.Entry{Inode: n.Inode, Type: n.Type, Cookie: cookie})
	b.out.put(b.keys.cookie(dir.Inode, cookie), &metadata.Entry{Name: name, Inode: n.Inode, Type: n.Type})
	dir.Entries++
	if n.Type == metadata.Directory {
		dir.Links++ // for its ".."
	}
}

func (b *Batch) dropEntry(dir *inode, e metadata.Entry) {
	b.out.remove(b.keys.name(dir.Inode, e.Name))
	b.out.remove(b.keys.cookie(dir.Inode, e.Cookie))
	if b.keys.borrowing.has(dir.Inode) {
		b.noteUnlentRemoval(dir.Inode, b.keys.cookie(dir.Inode, e.Cookie))
	}
	dir.Entries--
	if e.Type == metadata.Directory {
		dir.Links--
	}
}

// secondParent is parent for a directory that may be on another rank.
func (b *Batch) secondParent(ino id.Inode, name string, shown *metadata.Change) (*inode, metadata.Errno) {
	want := metadata.Want{Inode: ino, Name: name}
	if _, errno := b.findOrBorrow(want); errno != 0 {
		return nil, errno
	}
	withName := func(l metadata.Loan) bool { return l.Want == want }
	if b.keys.borrowing.has(ino) && !slices.ContainsFunc(b.keys.borrowing.loans, withName) {
		return nil, metadata.ErrBusy // It was borrowed for another reason, without the entries of this name.
	}
	return b.parent(ino, name, b.cred(), shown)
}
