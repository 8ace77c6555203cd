package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestExclusiveCreateRepeatsOnlyWithItsVerifier(t *testing.T) {
	n, c := mounted(t)
	first := ok(t, c.CreateExclusive(c.Root, "f", 0x1111111122222222))
	rig.Equal(t, "atime and mtime", [2]nfs3.Time{first.Atime, first.Mtime}, [2]nfs3.Time{first.Ctime, first.Ctime})
	c = n.Restart(n.Disk.PowerCut(0, 0)).Mount("/data")
	rig.Equal(t, "the fileid", ok(t, c.CreateExclusive(c.Root, "f", 0x1111111122222222)).FileID, first.FileID)
	refused(t, nfs3.ErrExist, c.CreateExclusive(c.Root, "f", 7))
	newFile(t, c, "plain", nil)
	refused(t, nfs3.ErrExist, c.CreateExclusive(c.Root, "plain", 0))
}

func TestUncheckedCreateTruncatesOnlyIfItGivesASize(t *testing.T) {
	_, c := mounted(t)
	file := newFile(t, c, "f", nil)
	ok(t, c.Write(file, 0, []byte("buffered"), nfs3.Unstable))
	kept := ok(t, c.CreateUnchecked(c.Root, "f", nfs3.Set{Mode: new(uint32(0o600))}))
	rig.Equal(t, "the size and the mode", [2]uint64{kept.Size, uint64(kept.Mode)}, [2]uint64{8, 0o644})
	ok(t, c.CreateUnchecked(c.Root, "f", nfs3.Set{Size: new(uint64(3))}))
	ok(t, c.Commit(file))
	holds(t, c, file, []byte("buf"))
}

func TestNamesAreAnyBytesButSlashAndNul(t *testing.T) {
	_, c := mounted(t)
	names := []string{"caf\xe9", "\xd6\xd0\xce\xc4", "a:b\\c*?\n", "case", "CASE", "...", " ", strings.Repeat("ɐ", 127) + "x"}
	for _, name := range names {
		made := ok(t, c.Create(c.Root, name, 0o644))
		rig.Equal(t, "the fileid of "+name, ok(t, c.Lookup(c.Root, name)).FileID, made.FileID)
	}
	for i, e := range ok(t, c.List(c.Root)).Entries {
		rig.Equal(t, "a listed name", e.Name, names[i])
	}
	refused(t, nfs3.ErrNoEnt, c.Lookup(c.Root, "Case"))
	for name, want := range map[string]nfs3.Status{
		"": nfs3.ErrAccess, "a/b": nfs3.ErrAccess, "a\x00b": nfs3.ErrAccess, ".": nfs3.ErrExist, "..": nfs3.ErrExist,
		strings.Repeat("x", 256): nfs3.ErrNameTooLong, strings.Repeat("x", 500_000): nfs3.ErrNameTooLong,
	} {
		refused(t, want, c.Create(c.Root, name, 0o644))
	}
}

func TestEveryTypeOfFileCanBeMade(t *testing.T) {
	_, c := mounted(t)
	for kind, device := range map[nfs3.Type]uint64{nfs3.Block: 8<<32 | 1, nfs3.Char: 1<<32 | 3, nfs3.FIFO: 0, nfs3.Socket: 0} {
		node := ok(t, c.Mknod(c.Root, fmt.Sprint(kind), kind, device)).Handle
		a := ok(t, c.GetAttr(node))
		rig.Equal(t, "the type and the device", [2]uint64{uint64(a.Type), a.Device}, [2]uint64{uint64(kind), device})
		refused(t, nfs3.ErrInval, c.Read(node, 0, 1))
		refused(t, nfs3.ErrInval, c.Write(node, 0, []byte("x"), nfs3.Unstable))
		refused(t, nfs3.ErrInval, c.ReadLink(node))
	}
	refused(t, nfs3.ErrBadType, c.Mknod(c.Root, "regular", nfs3.Regular, 0))
	target := strings.Repeat("\xff/", 2047) + "x"
	link := ok(t, c.Symlink(c.Root, "link", target))
	rig.Equal(t, "the target", string(ok(t, c.ReadLink(link.Handle)).Data), target)
	rig.Equal(t, "the link's size", link.Size, 4095)
	refused(t, nfs3.ErrNameTooLong, c.Symlink(c.Root, "long", target+"x"))
}

func TestARetransmissionGetsTheFirstAnswerEvenAfterAPowerCut(t *testing.T) {
	n, c := mounted(t)
	file := newFile(t, c, "f", []byte("old"))
	calls := func(c nfs3.Client) (results []nfs3.Result) {
		c.XID = 77 // One XID will do, since the arguments differ.
		return []nfs3.Result{
			c.SetAttr(file, nfs3.Set{Size: new(uint64(0))}), c.Create(c.Root, "g", 0o644), c.Mkdir(c.Root, "d", 0o755),
			c.Link(file, c.Root, "l"), c.Rename(c.Root, "g", c.Root, "h"), c.Remove(c.Root, "h"), c.Rmdir(c.Root, "d"),
		}
	}
	first := calls(c)
	ok(t, c.Write(file, 0, []byte("new"), nfs3.FileSync))
	newFile(t, c, "h", nil)
	c = n.Restart(n.Disk.PowerCut(0, 0)).Mount("/data")
	for i, again := range calls(c) {
		rig.Equal(t, fmt.Sprint("the directory in reply ", i), ok(t, again).Dir, ok(t, first[i]).Dir)
	}
	holds(t, c, file, []byte("new"))
	rig.Equal(t, "the number of names", len(ok(t, c.List(c.Root)).Entries), 3)
}
