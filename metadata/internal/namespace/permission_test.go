package namespace

import (
	"testing"

	"github.com/nasd-project/nasd/metadata"
)

func TestWhoMaySetWhichAttribute(t *testing.T) {
	uid := func(u metadata.UID) metadata.Update { return metadata.Update{Set: metadata.FieldUID, UID: u} }
	gid := func(g metadata.GID) metadata.Update { return metadata.Update{Set: metadata.FieldGID, GID: g} }
	for name, test := range map[string]struct {
		mode     metadata.Mode // of a file that alice owns
		who      metadata.Cred
		update   metadata.Update
		errno    metadata.Errno
		wantMode metadata.Mode
	}{
		"a stranger cannot chmod":              {0o666, bob, chmod(0o777), metadata.ErrNotOwner, 0o666},
		"the owner cannot give a file away":    {0o644, alice, uid(2), metadata.ErrNotOwner, 0o644},
		"the owner may name herself":           {0o644, alice, uid(1), 0, 0o644},
		"the owner may pick one of her groups": {0o644, alice, gid(10), 0, 0o644},
		"but no other":                         {0o644, alice, gid(2), metadata.ErrNotOwner, 0o644},
		"chown drops setuid and setgid":        {0o6755, root, uid(2), 0, 0o755},
		"but not setgid without execute":       {0o2644, root, uid(2), 0, 0o2644},
		"a writer may touch":                   {0o666, bob, metadata.Update{Set: metadata.FieldMtimeNow}, 0, 0o666},
		"a reader may not":                     {0o644, bob, metadata.Update{Set: metadata.FieldMtimeNow}, metadata.ErrAccess, 0o644},
		"only the owner picks a time":          {0o666, bob, metadata.Update{Set: metadata.FieldMtime}, metadata.ErrNotOwner, 0o666},
		"the owner truncates a read-only file": {0o444, alice, resize(1), 0, 0o444},
		"a reader cannot truncate":             {0o644, bob, resize(1), metadata.ErrAccess, 0o644},
		"a user's truncation drops setuid":     {0o6777, bob, resize(1), 0, 0o777},
		"root's does not":                      {0o6777, root, resize(1), 0, 0o6777},
		"a size past the limit is refused":     {0o644, alice, resize(1 << 63), metadata.ErrTooBig, 0o644},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t)
			file := h.make(alice, h.top, "f", metadata.Regular, test.mode)
			h.want(test.errno, test.who, &metadata.SetAttr{Inode: file, Update: test.update})
			if got := h.attr(file).Mode; got != test.wantMode {
				t.Errorf("the mode is %o, want %o", got, test.wantMode)
			}
		})
	}
}

func TestOnlyOwnersRemoveFromAStickyDirectory(t *testing.T) {
	h := newHarness(t)
	h.make(alice, h.top, "hers", metadata.Regular, 0o666)
	h.make(bob, h.top, "his", metadata.Regular, 0o666)
	h.want(metadata.ErrNotOwner, bob, &metadata.Remove{Dir: h.top, Name: "hers"})
	h.want(metadata.ErrNotOwner, bob, &metadata.Rename{Dir: h.top, Name: "hers", ToDir: h.top, ToName: "x"})
	h.want(metadata.ErrNotOwner, bob, &metadata.Rename{Dir: h.top, Name: "his", ToDir: h.top, ToName: "hers"})
	h.ok(alice, &metadata.Remove{Dir: h.top, Name: "hers"})

	dir := h.make(alice, h.top, "d", metadata.Directory, 0o1777)
	h.make(bob, dir, "his", metadata.Regular, 0o600)
	h.ok(alice, &metadata.Remove{Dir: dir, Name: "his"})
}

func TestASetgidDirectoryPassesOnItsGroup(t *testing.T) {
	h := newHarness(t)
	dir := h.make(alice, h.top, "d", metadata.Directory, 0o2777)
	if sub := h.attr(h.make(bob, dir, "sub", metadata.Directory, 0o755)); sub.GID != alice.GID || sub.Mode != 0o2755 {
		t.Errorf("the subdirectory has group %d and mode %o", sub.GID, sub.Mode)
	}
	// Otherwise bob would have a program that runs as a group he is not in.
	if file := h.attr(h.make(bob, dir, "f", metadata.Regular, 0o2755)); file.GID != alice.GID || file.Mode != 0o755 {
		t.Errorf("the file has group %d and mode %o", file.GID, file.Mode)
	}
}

func TestDirectoryRightsAreChecked(t *testing.T) {
	h := newHarness(t)
	dir := h.make(alice, h.top, "d", metadata.Directory, 0o755)
	file := h.make(alice, dir, "f", metadata.Regular, 0o666)
	h.want(metadata.ErrAccess, bob, &metadata.Create{Dir: dir, Name: "g", Type: metadata.Regular})
	h.want(metadata.ErrExists, bob, &metadata.Create{Dir: dir, Name: "f", Type: metadata.Directory})
	h.want(metadata.ErrAccess, bob, &metadata.Link{Dir: dir, Name: "g", Inode: file})
	h.want(metadata.ErrAccess, bob, &metadata.Remove{Dir: dir, Name: "f"})
	h.want(metadata.ErrAccess, bob, &metadata.Rename{Dir: dir, Name: "f", ToDir: h.top, ToName: "f"})

	h.ok(alice, &metadata.SetAttr{Inode: dir, Update: chmod(0o744)})
	h.want(metadata.ErrAccess, bob, &metadata.Lookup{Dir: dir, Name: "f"})
	if entries := h.ok(bob, &metadata.ReadDir{Dir: dir, Limit: 9, WithAttrs: true}).Entries; len(entries) != 3 || entries[2].Attr.Known() {
		t.Errorf("without the right to search, the listing is %+v", entries)
	}
	h.ok(alice, &metadata.SetAttr{Inode: dir, Update: chmod(0o711)})
	h.want(metadata.ErrAccess, bob, &metadata.ReadDir{Dir: dir, Limit: 9})
	h.ok(bob, &metadata.Lookup{Dir: dir, Name: "f"})
}

func TestMovingADirectoryTakesTheRightToWriteIt(t *testing.T) {
	h := newHarness(t)
	open := h.make(alice, h.top, "open", metadata.Directory, 0o777)
	h.make(alice, open, "d", metadata.Directory, 0o755)
	h.want(metadata.ErrAccess, bob, &metadata.Rename{Dir: open, Name: "d", ToDir: h.top, ToName: "d"})
	h.ok(bob, &metadata.Rename{Dir: open, Name: "d", ToDir: open, ToName: "e"})
}

func TestAUserGetsNoPrivilegeFromCreating(t *testing.T) {
	h := newHarness(t)
	h.want(metadata.ErrNotOwner, bob, &metadata.Create{Dir: h.top, Name: "disk", Type: metadata.BlockDevice})
	forged := metadata.Update{Set: metadata.FieldUID | metadata.FieldGID | metadata.FieldMode, Mode: 0o4755}
	if a := h.ok(bob, &metadata.Create{Dir: h.top, Name: "sh", Type: metadata.Regular, Update: forged}).Node.After; a.UID != bob.UID || a.GID != bob.GID {
		t.Errorf("the file belongs to %d:%d", a.UID, a.GID)
	}
}
