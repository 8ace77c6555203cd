package integration

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// standing returns the link count and the pending delete that an open is shown.
func standing(d drive, f smb3.File) string {
	d.t.Helper()
	standard := d.do(f.Query(infoFile, 5, 0)).Data()
	return fmt.Sprint(standard.U32(16), " links, pending ", standard[20] != 0)
}

// fileWithNames makes a file with a name in the root for each of names.
func fileWithNames(t *testing.T, c nfs3.Client, names ...string) {
	t.Helper()
	file := ok(t, c.Create(c.Root, names[0], 0o666)).Handle
	for _, name := range names[1:] {
		ok(t, c.Link(file, c.Root, name))
	}
}

func TestADeleteIsPendingOnANameOnEveryHeadAndRank(t *testing.T) {
	cluster, a, b, c := twoHeads(t)
	monday, tuesday := dirOn(t, cluster, c, "monday", 1), dirOn(t, cluster, c, "tuesday", 2)
	file := newFile(t, inDir(c.As(1001, 1001), tuesday), "ledger", []byte("sums"))
	ok(t, c.Link(file, monday, "ledger"))
	held := a.open(smb3.Create{Name: `tuesday\ledger`, Access: smb3.Read})
	b.do(b.open(smb3.Create{Name: `monday\ledger`, Access: smb3.Delete, Options: smb3.DeleteOnClose}).Close())
	refused(t, nfs3.ErrNoEnt, c.Lookup(monday, "ledger"))
	rig.Equal(t, "the text", b.get(`tuesday\ledger`), "sums")
	rig.Equal(t, "the other name", standing(a, held), "1 links, pending false")

	// A doomed name that moves to another rank is checked against its new directory there.
	ok(t, c.Link(file, monday, "again"))
	f := b.open(smb3.Create{Name: `monday\again`})
	b.do(dooming(f))
	ok(t, c.Rename(monday, "again", c.Root, "again"))
	b.do(f.Close())

	// The names that a dead head had doomed all go, while another stays open.
	for _, name := range []string{"x", "y", "z"} {
		ok(t, c.Link(file, monday, name))
		b.open(smb3.Create{Name: `monday\` + name, Options: smb3.DeleteOnClose})
	}
	b.open(smb3.Create{Name: `tuesday\held`, Denies: 7})
	cluster.Check()
	cluster.Kill(3)
	// A silent head is fenced at once only when it is in somebody's way.
	await(t, "the head is fenced", func() bool { return a.Call(opening(`tuesday\held`, smb3.Read)).Status == 0 })
	await(t, "they are deleted", func() bool { return len(c.List(monday).Entries) == 0 })
	rig.Equal(t, "the names", namesIn(t, c), "monday tuesday tuesday/held tuesday/ledger")
	rig.Equal(t, "the text", string(a.do(held.Read(0, 9)).Data()), "sums")
}

func TestEachDoomedNameGoesWithItsOwnLastOpen(t *testing.T) {
	_, d, c := mapped(t)
	fileWithNames(t, c.As(1001, 1001), "a", "b", "c")
	open := func(name string) smb3.File { return d.open(smb3.Create{Name: name, Access: smb3.Read | smb3.Delete}) }
	a, alsoA, b, kept := open("a"), d.open(smb3.Create{Name: "a", Access: smb3.Read}), open("b"), open("c")
	d.do(dooming(a))
	d.do(dooming(b))
	d.do(sparing(kept))
	rig.Equal(t, "a doomed name", standing(d, alsoA), "1 links, pending true")
	rig.Equal(t, "the other", standing(d, kept), "1 links, pending false")
	for _, name := range []string{"a", "b", "a:stream"} {
		d.fails(smb3.DeletePending, opening(name, smb3.Read))
	}
	d.fails(smb3.DeletePending, smb3.Create{Name: "a", Disposition: smb3.Make}.Request())
	d.fails(smb3.NameCollision, smb3.Create{Name: "c", Disposition: smb3.Make}.Request())
	d.fails(smb3.DeletePending, moving(a, "d"))
	d.do(moving(kept, "d"))

	d.do(sparing(b))
	rig.Equal(t, "a name that is spared", standing(d, b), "2 links, pending false")
	for _, f := range []smb3.File{a, b, kept} {
		d.do(f.Close())
	}
	rig.Equal(t, "the names", namesIn(t, c), "a b d")

	// An open of another name, made since, cannot hold the delete up.
	d.open(smb3.Create{Name: "d", Access: smb3.Read, Denies: 4})
	d.do(alsoA.Close())
	rig.Equal(t, "the names", namesIn(t, c), "b d")
}

func TestAPendingDeleteEndsWithANameThatNFSRemoves(t *testing.T) {
	_, d, c := mapped(t)
	fileWithNames(t, c.As(1001, 1001), "a", "b")
	f := d.open(smb3.Create{Name: "a", Access: smb3.Delete})
	d.do(dooming(f))
	ok(t, c.Remove(c.Root, "a"))
	ok(t, c.Link(at(t, c, "b").Handle, c.Root, "a"))
	d.do(f.Close())
	rig.Equal(t, "the names", namesIn(t, c), "a b")
}

func TestADirectoryThatNFSFillsIsSpared(t *testing.T) {
	_, d, c := mapped(t)
	f := d.open(smb3.Create{Name: "d", Options: smb3.Directory})
	d.do(dooming(f))
	ok(t, c.Create(at(t, c, "d").Handle, "late", 0o644))
	d.do(f.Close())
	rig.Equal(t, "the directory", standing(d, d.do(opening("d", smb3.Read)).File()), "1 links, pending false")
}

func TestADeleteFromBeforeAnUpgradeIsCarriedOut(t *testing.T) {
	n := startWithNeighbours(t, atFormat1)
	d, c := drive{n.Map("alice", "data"), t}, n.Mount("/data")
	doomed, later := d.open(smb3.Create{Name: "doomed"}), d.open(smb3.Create{Name: "later"})
	d.do(dooming(doomed))
	must(n.Admin.Upgrade(t.Context()))(t)
	d.fails(smb3.DeletePending, opening("doomed", smb3.Read))
	d.do(moving(later, "renamed"))
	d.do(dooming(later))
	d.do(doomed.Close())
	d.do(later.Close())
	rig.Equal(t, "the names", namesIn(t, c), "")
}
