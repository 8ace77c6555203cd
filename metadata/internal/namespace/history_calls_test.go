package namespace

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

func (h *history) dir() id.Inode  { return pick(h, h.dirs...) }
func (h *history) file() id.Inode { return pick(h, h.files...) }

func (h *history) name() string {
	return pick(h, "a", "A", "b", "c", "d", "é", "É", "e\u0301", ".nfs0123456789abcdef01234567")
}

// entry returns a name that exists, unless the directory that it tries is empty.
func (h *history) entry() (dir id.Inode, e metadata.Entry) {
	dir = h.dir()
	listing, _ := h.route(&metadata.Request{Op: &metadata.ReadDir{Dir: dir, After: dotDotCookie, Limit: 16}})
	return dir, pick(h, listing.Entries...)
}

// call sends one client's command, or an earlier one again.
func (h *history) call() {
	if len(h.calls) > 0 && h.oneIn(20) {
		recent := h.calls[max(len(h.calls)-50, 0):] // A head repeats no call whose result may have expired.
		h.carryOut(pick(h, recent...))
		return
	}
	request := &metadata.Request{
		From:     pick(h, h.heads[:]...),
		Call:     metadata.CallID(fmt.Sprint(h.next())),
		Cred:     pick(h, root, root, root, root, alice),
		Disposal: metadata.Disposal{Trash: h.oneIn(2)},
	}
	if len(h.files) == 0 || h.oneIn(2) {
		request.Op = h.nameOp(&request.Disposal)
	} else {
		request.Op = h.fileOp(request.From)
	}
	h.calls = append(h.calls, request)
	reply := h.carryOut(request)
	if n := &reply.Node.After; reply.Errno == metadata.ErrGranted {
		h.carryOut(&metadata.Request{From: n.Grant, Op: &metadata.HandOver{Inode: n.Inode, To: request.From}})
		reply = h.carryOut(request)
	}
	h.learn(&reply.Node.After)
	h.learn(&reply.Replaced)
}

// learn keeps the lists of inodes roughly up to date, so that most commands succeed.
func (h *history) learn(a *metadata.Attr) {
	list := &h.files
	if a.Type == metadata.Directory {
		list = &h.dirs
	}
	*list = slices.DeleteFunc(*list, func(ino id.Inode) bool { return ino == a.Inode })
	if a.Links > 0 && (a.Type == metadata.Directory || a.Type == metadata.Regular) {
		*list = append(*list, a.Inode)
	}
}

func (h *history) nameOp(disposal *metadata.Disposal) metadata.Op {
	dir, e := h.entry()
	if h.oneIn(8) {
		return &metadata.SetAttr{Inode: pick(h, dir, h.file()), Update: h.permissions()}
	}
	switch h.random.IntN(12) {
	case 0, 1, 2:
		if e.Type == metadata.Regular && h.oneIn(3) {
			disposal.Hold = e.Inode
		}
		return &metadata.Remove{Dir: dir, Name: e.Name, IsDir: e.Type == metadata.Directory}
	case 3, 4:
		return &metadata.Rename{Dir: dir, Name: e.Name, ToDir: pick(h, dir, h.dir()), ToName: h.name(), Fold: h.oneIn(2)}
	case 5:
		return &metadata.Link{Dir: dir, Name: h.name(), Inode: h.file(), View: h.oneIn(2)}
	case 6:
		return pick[metadata.Op](h, &metadata.Pin{Dir: dir, Pinned: h.oneIn(2)}, &metadata.Rejoin{Inodes: []id.Inode{dir}})
	}
	return &metadata.Create{
		Dir:      dir,
		Name:     h.name(),
		Type:     pick(h, metadata.Regular, metadata.Regular, metadata.Regular, metadata.Directory, metadata.Symlink),
		Update:   chmod(0o777),
		IfExists: pick(h, metadata.Refuse, metadata.Reuse, metadata.MatchVerifier),
		LinkTo:   "target",
		Spread:   pick[uint8](h, 0, 3),
		Fold:     h.oneIn(2),
	}
}

// permissions returns a change of the owner, the mode or the ACL.
func (h *history) permissions() metadata.Update {
	other := 1 + h.random.Uint32N(3)
	list := acl.New(acl.Present,
		acl.Entry{Flags: acl.Flags(h.random.IntN(4)), Mask: acl.All, SID: acl.Everyone},
		acl.Entry{Flags: acl.ToFiles | acl.ToDirectories, Mask: acl.AllRead, SID: pick(h, acl.User(other), acl.Group(other), acl.CreatorOwner)})
	u := pick(h,
		chmod(pick[metadata.Mode](h, 0o777, 0o1777, 0o757)),
		metadata.Update{Set: metadata.FieldUID, UID: metadata.UID(other)},
		metadata.Update{Set: metadata.FieldACL, ACL: list})
	if h.oneIn(4) && h.ranks[0].leader.Format() >= wire.Format2 {
		u.SetPosixACLs(metadata.Directory, 0, acl.PosixPair{Access: acl.Minimal(0o777), Default: acl.Minimal(0o777)})
	}
	return u
}

func (h *history) fileOp(head metadata.Grant) metadata.Op {
	file := h.file()
	object := id.Object{Inode: file, Head: head.Head, Epoch: head.Epoch, Serial: h.next()}
	span := metadata.Range{Offset: h.random.Uint64N(2000), Length: 1 + h.random.Uint64N(2000)}
	switch h.random.IntN(10) {
	case 0, 1, 2:
		h.carryOut(&metadata.Request{From: head, Op: &metadata.Acquire{Inode: file}})
		return h.write(object, span)
	case 3:
		return &metadata.SetAttr{Inode: file, Update: resize(pick(h, 0, span.Offset))}
	case 4:
		xattrs := metadata.Xattrs{{Name: h.name(), Value: pick(h, "", "value")}, {Name: h.name(), Value: "other"}}
		set := pick(h, metadata.FieldXattrs, metadata.FieldStrip)
		return &metadata.SetAttr{Inode: file, Update: metadata.Update{Set: set, Xattrs: xattrs}}
	case 5:
		return &metadata.Punch{Inode: file, Range: span}
	case 6:
		mapped, _ := h.route(&metadata.Request{Op: &metadata.Map{Inode: file, Range: beyond(0)}})
		return &metadata.Rewrite{Inode: file, Old: mapped.Extents, Object: object}
	case 7:
		return pick[metadata.Op](h, &metadata.MakeStreams{Inode: file}, &metadata.LetGo{Inode: file})
	}
	return &metadata.Claim{Inode: file, Action: h.claimAction(file, claim.Range(span))}
}

func (h *history) write(object id.Object, span metadata.Range) *metadata.Write {
	write := &metadata.Write{Inode: object.Inode, Pieces: []metadata.Range{span}, Object: object, Time: h.under.Now}
	if h.oneIn(2) {
		write.Inline = bytes.Repeat([]byte{byte(object.Serial)}, int(span.Length))
	}
	return write
}

// shred gives a file so many extents that truncating it leaves some on the trim list.
func (h *history) shred() {
	file := h.file()
	head := pick(h, h.heads[:]...)
	write := &metadata.Write{Inode: file, Object: id.Object{Inode: file, Head: head.Head, Epoch: head.Epoch, Serial: h.next()}}
	for i := range uint64(trimLimit + 50) {
		write.Pieces = append(write.Pieces, metadata.Range{Offset: 2 * i, Length: 1})
	}
	for _, op := range []metadata.Op{&metadata.Acquire{Inode: file}, write, &metadata.SetAttr{Inode: file, Update: resize(0)}} {
		h.carryOut(&metadata.Request{From: head, Op: op})
	}
}

func (h *history) claimAction(file id.Inode, span claim.Range) claim.Action {
	var open claim.Number
	if table, _ := h.route(&metadata.Request{Op: &metadata.GetClaims{Inode: file}}); table.Errno == 0 {
		open = pick(h, table.Claimed[0].Table.Opens...).Open
	}
	return pick[claim.Action](h,
		&claim.Opening{
			Open:  claim.Open{Uses: claim.Read, Denies: pick(h, 0, claim.Write), Durability: claim.Durable, Timeout: time.Minute},
			Lease: claim.Lease{Key: claim.Key(h.name()), State: claim.CacheReads | claim.CacheHandle},
		},
		&claim.Close{Open: open, Park: h.oneIn(2)},
		&claim.LockRanges{Open: open, Locks: []claim.Lock{{Range: span, Exclusive: h.oneIn(2)}}},
		&claim.Posix{Verb: pick(h, claim.Take, claim.Release), Lock: claim.Lock{Owner: claim.Owner{Host: h.name()}, Range: span}},
		&claim.Evict{Open: open},
		&claim.Tidy{},
	)
}
