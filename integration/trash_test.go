package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

var keepADay = admin.ShareChange{Trash: new(share.Seconds(24 * 3600))}

func under(path string) admin.TrashFilter { return admin.TrashFilter{Path: []byte(path)} }

// inTrash returns the paths in a trash, in order.
func inTrash(t *testing.T, n *rig.Node, path string) string {
	t.Helper()
	all, err := n.Admin.Trash(t.Context(), under(path))
	rig.Check(t, err)
	var paths []string
	for _, d := range all {
		paths = append(paths, d.Path)
	}
	slices.Sort(paths)
	return strings.Join(paths, " ")
}

func restores(t *testing.T, n *rig.Node, f admin.TrashFilter, to []byte, done, skipped uint64) {
	t.Helper()
	outcome, err := n.Admin.RestoreTrash(t.Context(), f, to)
	rig.Check(t, err)
	if outcome.Done != done || outcome.Skipped != skipped {
		t.Fatalf("restoring %s gave %+v", f.Path, outcome)
	}
}

// at looks up a path.
func at(t *testing.T, c nfs3.Client, path string) nfs3.Result {
	t.Helper()
	found := nfs3.Result{Handle: c.Root}
	for name := range strings.SplitSeq(path, "/") {
		found = ok(t, c.Lookup(found.Handle, name))
	}
	return found
}

func inDir(c nfs3.Client, dir nfs3.Handle) nfs3.Client {
	c.Root = dir
	return c
}

func TestATreeOnSeveralRanksComesBackFromTheTrash(t *testing.T) {
	cluster := threeRanks(t)
	n := cluster.Any()
	n.SetShare("data", keepADay)
	c, data := n.Mount("/data"), rig.Noise(1, 3*mib)
	top := dirOn(t, cluster, c, "top", 1)
	sub := ok(t, c.As(7, 8).Mkdir(top, "sub", 0o750)).Handle
	cluster.Move("top/sub", 2)
	file := newFile(t, inDir(c, sub), "file", data)
	newFile(t, c, "stray", []byte("from another rank"))
	ok(t, c.Rename(c.Root, "stray", top, "stray"))
	ok(t, c.Symlink(top, "link", "sub/file"))
	before := ok(t, c.GetAttr(file))

	ok(t, c.Remove(sub, "file"))
	ok(t, c.Rmdir(top, "sub"))
	ok(t, c.Remove(top, "stray"))
	ok(t, c.Remove(top, "link"))
	ok(t, c.Rmdir(c.Root, "top"))
	refused(t, nfs3.ErrStale, c.GetAttr(file))
	refused(t, nfs3.ErrStale, c.Write(file, 0, data[:1], nfs3.FileSync))
	refused(t, nfs3.ErrStale, c.Link(file, c.Root, "stolen"))
	refused(t, nfs3.ErrStale, c.Create(sub, "late", 0o644))
	rig.Equal(t, "the trash", inTrash(t, n, "DATA"), "data/top data/top/link data/top/stray data/top/sub data/top/sub/file")
	rig.Equal(t, "the usage", usageOf(t, n), admin.ShareUsage{Name: "data", TrashBytes: 3*mib + 17, TrashFiles: 5})
	cluster.Check()

	restores(t, n, under("data/top/sub/file"), nil, 3, 0)
	after := at(t, c, "top/sub/file")
	rig.Equal(t, "the file", fmt.Sprint(after.Mtime, after.Mode, after.Links), fmt.Sprint(before.Mtime, before.Mode, 1))
	holds(t, c, after.Handle, data)
	ok(t, c.Write(file, 0, data[:1], nfs3.FileSync))
	dir := at(t, c, "top/sub")
	rig.Equal(t, "its directory", fmt.Sprintf("%o %d %d", dir.Mode, dir.UID, dir.GID), "750 7 8")
	restores(t, n, under("data"), nil, 2, 0)
	holds(t, c, at(t, c, "top/stray").Handle, []byte("from another rank"))
	rig.Equal(t, "the usage", usageOf(t, n), admin.ShareUsage{Name: "data", Bytes: 3*mib + 17, Files: 5})
	cluster.Check()
}

func TestTheTrashKeepsWhatEitherProtocolDeletesOrReplaces(t *testing.T) {
	n, c := mounted(t)
	newFile(t, c, "before", nil)
	ok(t, c.Remove(c.Root, "before"))
	n.SetShare("data", keepADay)
	n.AddShare("plain", admin.ShareChange{})
	plain := n.Mount("/plain")
	newFile(t, plain, "gone", nil)
	ok(t, plain.Remove(plain.Root, "gone"))
	rig.Equal(t, "the trash of a share without one", inTrash(t, n, "plain"), "")

	for _, version := range []string{"first", "second", "third"} {
		newFile(t, c, "new", []byte(version))
		ok(t, c.Rename(c.Root, "new", c.Root, "report"))
	}
	const hidden = ".nfs000000000012345600000001"
	ok(t, c.Link(newFile(t, c, "open", nil), c.Root, "twin"))
	ok(t, c.Remove(c.Root, "twin"))
	ok(t, c.Rename(c.Root, "open", c.Root, hidden))
	ok(t, c.Remove(c.Root, hidden))
	n.AddUser("alice", 1001)
	d := drive{n.Map("alice", "data"), t}
	d.put("windows", "text")
	d.put("windows:stream", "more")
	d.do(d.open(smb3.Create{Name: "windows", Options: smb3.DeleteOnClose}).Close())
	rig.Equal(t, "the trash", inTrash(t, n, "data"), "data/open data/report data/report data/windows")

	n = n.Restart(n.Disk.PowerCut(0, 0))
	c, d = n.Mount("/data"), drive{n.Map("alice", "data"), t}
	restores(t, n, under("data/windows"), nil, 1, 0)
	rig.Equal(t, "the stream", d.get("windows:stream"), "more")
	restores(t, n, under("data/report"), nil, 0, 1)
	restores(t, n, under("data/report"), []byte("data/old/second"), 1, 0)
	holds(t, c, at(t, c, "old/second").Handle, []byte("second"))
	holds(t, c, at(t, c, "report").Handle, []byte("third"))
	_, err := n.Admin.EmptyTrash(t.Context(), under("data/report"))
	rig.Check(t, err)
	rig.Equal(t, "the trash", inTrash(t, n, "data"), "data/open")
}

func TestTheTrashGivesItsSpaceBack(t *testing.T) {
	n, c := mounted(t)
	n.SetShare("data", keepADay)
	const count = 600 // more than a page
	rig.Parallel(t, 16, count, func(i int) error {
		made := c.Create(c.Root, fmt.Sprint(i), 0o644)
		c.Write(made.Handle, 0, rig.Noise(1, 5000), nfs3.FileSync)
		return c.Remove(c.Root, fmt.Sprint(i)).Err
	})
	rig.Equal(t, "the entries", len(strings.Fields(inTrash(t, n, "data"))), count)
	rig.Equal(t, "the objects", n.Status().Nodes[0].Objects, count)
	rig.Equal(t, "removing the share unasked", n.Admin.RemoveShare(t.Context(), "data", false), admin.ErrHasFiles)
	n.SetShare("data", admin.ShareChange{Trash: new(share.Seconds(1))})
	await(t, "the trash expires", func() bool { return n.Status().Nodes[0].Objects == 0 })

	n.SetShare("data", keepADay)
	newFile(t, c, "last", rig.Noise(1, 5000))
	ok(t, c.Remove(c.Root, "last"))
	rig.Check(t, n.Admin.RemoveShare(t.Context(), "data", true))
	await(t, "it goes with its share", func() bool { s := n.Status(); return s.Nodes[0].Objects+s.Ranks[0].Inodes == 0 })
}
