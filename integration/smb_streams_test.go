package integration

import (
	"fmt"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

func renameStream(f smb3.File, name string, replace bool) smb3.Request {
	info := renameTo(name)
	if replace {
		info[0] = 1
	}
	return f.Set(infoFile, 10, 0, info)
}

// streams returns the names and the sizes of an open file's streams.
func (d drive) streams(f smb3.File) string {
	d.t.Helper()
	var all []string
	for list := d.do(f.Query(infoFile, 22, 0)).Data(); ; list = list[list.U32(0):] {
		all = append(all, fmt.Sprint(list[24:][:list.U32(4)].Text(), "=", list.U64(8)))
		if list.U32(0) == 0 {
			slices.Sort(all)
			return fmt.Sprint(all)
		}
	}
}

func TestARenamedStreamReplacesOnlyAnEmptyOneThatIsNotOpen(t *testing.T) {
	_, d, _ := mapped(t)
	d.put("f:a", "moved")
	d.put("f:full", "kept")
	empty := d.open(smb3.Create{Name: "f:empty"})
	s := d.open(smb3.Create{Name: "f:a"})
	d.do(renameStream(s, ":A", false))
	d.fails(smb3.NameCollision, renameStream(s, ":empty", false))
	d.fails(smb3.InvalidParameter, renameStream(s, ":FULL", true))
	d.fails(smb3.InvalidParameter, renameStream(s, ":empty", true))
	for _, name := range []string{":", "::", ":b:", ":b:$DATA:c", `:b\c`, ":..", ":" + string(slices.Repeat([]byte("x"), 256))} {
		d.fails(smb3.InvalidParameter, renameStream(s, name, true))
	}
	const typeMismatch = 0xc0000024
	d.fails(typeMismatch, renameStream(s, ":b:$INDEX_ALLOCATION", true))
	d.fails(typeMismatch, renameStream(d.open(smb3.Create{Name: "d", Options: smb3.Directory}), ":b", true))
	d.fails(smb3.InvalidParameter, renameStream(d.open(smb3.Create{Name: "d:s"}), "::$DATA", true))
	rig.Equal(t, "the streams", d.streams(s), "[::$DATA=0 :a:$DATA=5 :empty:$DATA=0 :full:$DATA=4]")

	d.do(empty.Close())
	d.do(renameStream(s, ":Empty:$DATA", true))
	rig.Equal(t, "the streams", d.streams(s), "[::$DATA=0 :Empty:$DATA=5 :full:$DATA=4]")
	d.do(s.Set(infoFile, 13, 0, smb3.Body{1}))
	d.fails(smb3.DeletePending, renameStream(s, ":b", false))
	d.do(s.Close())
	rig.Equal(t, "the streams", d.streams(d.open(smb3.Create{Name: "f"})), "[::$DATA=0 :full:$DATA=4]")
}

func TestAnOpenFollowsItsDataToAndFromTheUnnamedStream(t *testing.T) {
	n, d, c := mapped(t)
	const far = 1 << 40
	data := rig.Noise(1, 60000)
	f := d.open(smb3.Create{Name: "f", Contexts: map[string]smb3.Body{"RqLs": smb3.Lease(1, 7)}})
	for i := range uint64(20) {
		d.do(f.Write(far+i*uint64(len(data)), data))
	}
	d.do(f.Write(0, []byte("start")))
	d.do(f.Set(infoFile, 20, 0, smb3.Body{}.Put(uint64(2*far))))
	check := func(streams string) {
		t.Helper()
		rig.Equal(t, "the streams", d.streams(f), streams)
		rig.Equal(t, "the start", string(d.do(f.Read(0, 5)).Data()), "start")
		for i := range uint64(20) {
			rig.Equal(t, "the data is whole", slices.Equal(d.do(f.Read(far+i*uint64(len(data)), uint32(len(data)))).Data(), data), true)
		}
	}
	d.do(renameStream(f, "::$DATA", false))
	d.do(renameStream(f, ":s", false))
	check(fmt.Sprintf("[::$DATA=0 :s:$DATA=%d]", 2*far))
	rig.Equal(t, "the size over NFS", at(t, c, "f").Size, 0)
	d.fails(smb3.NameCollision, renameStream(f, "::$DATA", false))
	d.do(renameStream(f, "::$DATA", true))
	check(fmt.Sprintf("[::$DATA=%d]", 2*far))
	d.do(f.Write(0, []byte("later")))

	// The lease has followed too.
	other := n.Map("alice", "data")
	opened := other.Send(opening("f", smb3.Read))
	d.do(smb3.Acknowledge(d.Break()))
	rig.Equal(t, "the text", string(other.Call(answers(t, 0, other.Last(opened)).File().Read(0, 5)).Data()), "later")
	rig.Equal(t, "the space in use", at(t, c, "f").Used, uint64(20*len(data)+5))
}

func TestDataStaysWhereItIsIfItCannotBeMovedSafely(t *testing.T) {
	n, d, c := mapped(t)
	d.put("f", "own")
	d.put("f:s", "named")
	f := d.open(smb3.Create{Name: "f"})
	s := d.open(smb3.Create{Name: "f:s"})
	d.fails(smb3.InvalidParameter, renameStream(f, ":s", true))
	d.fails(smb3.InvalidParameter, renameStream(s, "::$DATA", true))
	second := d.open(smb3.Create{Name: "f", Access: smb3.Read})
	d.fails(smb3.SharingViolation, renameStream(f, ":new", true))
	d.do(second.Close())
	d.do(f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce))
	d.fails(smb3.LockConflict, renameStream(f, ":new", true))
	d.do(f.Close())
	d.fails(smb3.InvalidParameter, renameStream(s, "::$DATA", true))
	rig.Equal(t, "the streams", d.streams(s), "[::$DATA=3 :s:$DATA=5]")

	// A copy that runs out of room is undone.
	data := rig.Noise(1, 3*mib)
	big := newFile(t, c.As(1001, 1001), "big", data)
	n.SetShare("data", admin.ShareChange{Quota: new(uint64(4 * mib))})
	f = d.open(smb3.Create{Name: "big"})
	d.fails(smb3.DiskFull, renameStream(f, ":new", true))
	rig.Equal(t, "the streams", d.streams(f), fmt.Sprintf("[::$DATA=%d]", len(data)))
	holds(t, c, big, data)
}

func TestRenamingAStreamGainsNoRights(t *testing.T) {
	_, d, c := mapped(t)
	own := ok(t, c.As(1001, 1001).Mkdir(c.Root, "own", 0o755)).Handle
	theirs := ok(t, c.Mkdir(c.Root, "theirs", 0o755)).Handle
	file := newFile(t, inDir(c, theirs), "f", []byte("root's"))
	ok(t, c.Link(file, own, "f"))
	link := d.open(smb3.Create{Name: `own\f`, Access: smb3.Delete})
	d.fails(smb3.AccessDenied, renameStream(link, ":s", true))
	d.do(link.Close())
	holds(t, c, file, []byte("root's"))

	// Whoever may write a file may delete its streams, but not the file.
	ok(t, c.SetAttr(file, nfs3.Set{Mode: new(uint32(0o666)), Size: new(uint64(0))}))
	s := d.open(smb3.Create{Name: `theirs\f:s`, Access: smb3.Write | smb3.Delete})
	d.do(renameStream(s, "::$DATA", true))
	d.fails(smb3.AccessDenied, s.Set(infoFile, 13, 0, smb3.Body{1}))
}

func TestAWriteOverNFSDuringTheRenameOfAStreamIsNotLost(t *testing.T) {
	_, d, c := mapped(t)
	const writes = 40
	for round := range 8 {
		name := fmt.Sprint(round)
		file := newFile(t, c.As(1001, 1001), name, make([]byte, writes))
		f := d.open(smb3.Create{Name: name})
		var renaming uint64
		var acknowledged []int
		for i := range writes {
			if i == round {
				renaming = d.Send(renameStream(f, ":s", false))
			}
			if c.Write(file, uint64(i), []byte{1}, nfs3.Unstable).Err == nil {
				acknowledged = append(acknowledged, i)
			}
		}
		moved := ""
		if r := d.Last(renaming); r.Status == 0 {
			moved = d.get(name + ":s")
		} else {
			answers(t, smb3.SharingViolation, r)
			rig.Equal(t, "the streams", d.streams(f), fmt.Sprintf("[::$DATA=%d]", writes))
		}
		own := ok(t, c.ReadAll(file)).Data
		for _, i := range acknowledged {
			rig.Equal(t, fmt.Sprint("write ", i, " is in a stream"), i < len(own) && own[i] == 1 || i < len(moved) && moved[i] == 1, true)
		}
		d.do(f.Close())
	}
}
