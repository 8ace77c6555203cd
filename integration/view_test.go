package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

// tree describes everything below a directory.
func tree(t *testing.T, c nfs3.Client, dir nfs3.Handle, describe func(nfs3.Attr) string) (lines []string) {
	t.Helper()
	for _, e := range ok(t, c.List(dir)).Entries {
		found := ok(t, c.Lookup(dir, e.Name))
		lines = append(lines, e.Name+describe(found.Attr))
		if found.Type == nfs3.Directory {
			for _, line := range tree(t, c, found.Handle, describe) {
				lines = append(lines, e.Name+"/"+line)
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func namesIn(t *testing.T, c nfs3.Client) string {
	t.Helper()
	return strings.Join(tree(t, c, c.Root, func(nfs3.Attr) string { return "" }), " ")
}

func addToView(t *testing.T, n *rig.Node, place, source string, change admin.ViewChange, added uint64) {
	t.Helper()
	change.Place, change.Source = []byte(place), []byte(source)
	outcome, err := n.Admin.AddToView(t.Context(), change)
	rig.Check(t, err)
	if outcome.Done != added || outcome.Skipped > 0 {
		t.Fatalf("adding %s gave %+v", source, outcome)
	}
}

func TestRearrangingAViewLeavesTheOriginalAlone(t *testing.T) {
	cluster := threeRanks(t)
	n := cluster.Any()
	n.SetShare("data", keepADay)
	n.AddUser("alice", 1001)
	c, data := n.Mount("/data"), rig.Noise(1, mib)
	photos := dirOn(t, cluster, c, "photos", 1)
	for _, name := range []string{"a.jpg", "b.JPG", "c.txt"} {
		newFile(t, inDir(c.As(1001, 1001), photos), name, data)
	}
	newFile(t, inDir(c, ok(t, c.Mkdir(c.Root, "private", 0o700)).Handle), "secret", nil)
	original := func() string {
		return fmt.Sprint(tree(t, c, c.Root, func(a nfs3.Attr) string { return fmt.Sprint(a) }))
	}
	await(t, "the copies are made", func() bool { return n.Status().Capacity.Stored >= 9*mib })
	before, stored := original(), n.Status().Capacity.Stored

	addToView(t, n, "album", "data", admin.ViewChange{}, 4)
	addToView(t, n, "album", "data", admin.ViewChange{}, 0)
	addToView(t, n, "album/best", "data", admin.ViewChange{Match: []string{"*.jpg"}, Flat: true}, 2)
	v := cluster.Node(2).Mount("/album")
	rig.Equal(t, "the view", namesIn(t, v), "best best/a.jpg best/b.JPG photos photos/a.jpg photos/b.JPG photos/c.txt private private/secret")
	refused(t, nfs3.ErrAccess, v.As(1001, 1001).Lookup(at(t, v, "private").Handle, "secret"))
	viewed := at(t, v, "photos").Handle
	ok(t, v.Rename(viewed, "a.jpg", v.Root, "cover"))
	ok(t, v.Remove(at(t, v, "best").Handle, "a.jpg"))
	d := drive{n.Map("alice", "album"), t}
	d.do(d.open(smb3.Create{Name: `photos\c.txt`, Options: smb3.DeleteOnClose}).Close())
	f := d.open(smb3.Create{Name: `photos\b.JPG`})
	ok(t, v.Rename(viewed, "b.JPG", viewed, "moved"))
	const file, disposition = 1, 13
	d.do(f.Set(file, disposition, 0, smb3.Body{1}))
	d.do(f.Close())
	rig.Equal(t, "the view", namesIn(t, v), "best best/b.JPG cover photos private private/secret")
	rig.Equal(t, "the original", original(), before)
	rig.Equal(t, "the bytes stored", n.Status().Capacity.Stored, stored)
	cluster.Check()

	cover := at(t, v, "cover")
	rig.Equal(t, "its file system", cover.FSID, ok(t, v.GetAttr(v.Root)).FSID)
	ok(t, c.Write(at(t, c, "photos/a.jpg").Handle, 0, []byte("edited"), nfs3.FileSync))
	ok(t, c.Remove(photos, "a.jpg"))
	holds(t, v, cover.Handle, append([]byte("edited"), data[6:]...))
	says(t, fmt.Sprint(n.Admin.RemoveShare(t.Context(), "data", true)), "the view album")
	rig.Check(t, n.Admin.RemoveShare(t.Context(), "album", true))
	await(t, "the file that only the view had is in the trash", func() bool { return inTrash(t, n, "data") == "data/photos/a.jpg" })
	rig.Equal(t, "the original", namesIn(t, c), "photos photos/b.JPG photos/c.txt private private/secret")
	cluster.Check()
}
