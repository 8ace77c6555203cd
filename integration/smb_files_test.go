package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

const infoFile, infoVolume, infoSecurity = 1, 2, 3

func renameTo(name string) smb3.Body {
	return smb3.Body{}.Put([16]byte{}, uint32(len(smb3.Wide(name))), smb3.Wide(name))
}

func basicInfo(mtime uint64, attributes uint32) smb3.Body {
	return smb3.Body{}.Put([]uint64{0, 0, mtime, 0, uint64(attributes)})
}

func TestOpeningFollowsWindows(t *testing.T) {
	_, d, c := mapped(t)
	d.fails(smb3.PathNotFound, opening(`missing\f`, 0))
	d.fails(smb3.NameNotFound, opening("missing", 0))
	d.put("Grüße-😀", "one")
	d.fails(smb3.NameCollision, smb3.Create{Name: "GRÜßE-😀", Disposition: smb3.Make}.Request())
	d.do(d.open(smb3.Create{Name: "grüße-😀", Access: smb3.Append}).Write(0, []byte(" two")))
	holds(t, c, ok(t, c.Lookup(c.Root, "Grüße-😀")).Handle, []byte("one two"))

	kept := newFile(t, c, "root's", []byte("kept"))
	d.fails(smb3.AccessDenied, smb3.Create{Name: "root's", Access: smb3.Read, Disposition: smb3.Overwrite}.Request())
	holds(t, c, kept, []byte("kept"))

	r := d.do(smb3.Create{Name: "new", Disposition: smb3.Make, Contexts: map[string]smb3.Body{
		"MxAc": {}, "QFid": {}, "AlSi": smb3.Body{}.Put(uint64(1 << 20)), "SecD": everyoneMay(smb3.Read), "what": {1}, "AAPL": smb3.Body{}.Put([]uint64{1, 2, 0}),
	}}.Request())
	attr := ok(t, c.Lookup(c.Root, "new"))
	rig.Equal(t, "the ID, allocation, size and mode", [4]uint64{r.Context("QFid").U64(0), r.Body.U64(40), r.Body.U64(48), uint64(attr.Mode)}, [4]uint64{attr.FileID, 1 << 20, 0, 0o444})
	rig.Equal(t, "the most access", r.Context("MxAc").U32(4)&smb3.Write&^smb3.Read, 0)
	rig.Equal(t, "the volume's capabilities", r.Context("AAPL").U64(16), 0)

	var last smb3.File
	chain := []smb3.Request{opening("root's", smb3.Read), last.Ioctl(0x140078, nil), last.Read(0, 9), last.Close()}
	for i := range chain[1:] {
		chain[1+i].Flags = smb3.Related
	}
	first := d.Send(chain...)
	for i := range uint64(len(chain)) {
		answers(t, 0, d.First(first+i))
	}
}

func TestEveryNameMadeOverNFSIsListedOnceAndCanBeOpened(t *testing.T) {
	_, d, c := mapped(t)
	names := []string{"a:b", "dot.", "space ", "caf\xe9", "back\\slash?", "same", "SAME", "\uf022", "\x01", strings.Repeat("long", 60)}
	for _, name := range names {
		newFile(t, c, name, []byte(name))
	}
	var found []string
	dir, room := d.open(smb3.Create{Access: smb3.Read}), uint32(60)
	for r := d.Call(dir.List("*", room)); r.Status != smb3.NoMoreFiles; r = d.Call(dir.List("*", room)) {
		room = 60
		if r.Status == smb3.Overflow {
			room = 600
			continue
		}
		for _, name := range answers(t, 0, r).Data().Names(8) {
			if name != "." && name != ".." {
				found = append(found, d.get(name))
			}
		}
	}
	rig.Equal(t, "the contents", fmt.Sprintf("%q", found), fmt.Sprintf("%q", names))
}

func TestASymlinkNeverLeadsOutOfItsShareNorDeletesItsTarget(t *testing.T) {
	n, d, c := mapped(t)
	n.AddShare("other", admin.ShareChange{})
	alice := c.As(1001, 1001)
	dir := ok(t, alice.Mkdir(c.Root, "d", 0o755)).Handle
	d.put("f", "inside")
	for name, target := range map[string]string{"good": "../d/.././f", "up": "../../other", "absolute": "/data/f", "loop": "loop"} {
		ok(t, alice.Symlink(dir, name, target))
	}
	rig.Equal(t, "the text", d.get(`d\good`), "inside")
	d.fails(smb3.AccessDenied, opening(`d\up`, smb3.Read))
	d.fails(smb3.AccessDenied, opening(`d\absolute`, smb3.Read))
	d.fails(smb3.NameNotFound, opening(`d\loop`, smb3.Read))
	d.do(d.open(smb3.Create{Name: `d\good`, Access: smb3.Delete, Options: smb3.DeleteOnClose}).Close())
	refused(t, nfs3.ErrNoEnt, c.Lookup(dir, "good"))
	rig.Equal(t, "the text", d.get("f"), "inside")
}

func TestInformationIsWhatProgramsExpect(t *testing.T) {
	_, d, c := mapped(t)
	d.put("f", "own data")
	d.put("f:Zone.Identifier", "[ZoneTransfer]")
	f := d.open(smb3.Create{Name: "f"})
	says(t, d.do(f.Query(infoFile, 22, 0)).Data().Text(), "::$DATA", ":Zone.Identifier:$DATA")
	d.do(f.Set(infoFile, 19, 0, smb3.Body{}.Put(uint64(1<<20))))
	standard := d.do(f.Query(infoFile, 5, 0)).Data()
	rig.Equal(t, "the allocation, size and text", fmt.Sprint(standard.U64(0), standard.U64(8), d.get("f"), d.get("F:zone.identifier")), "1048576 8own data[ZoneTransfer]")

	const when, sparse, hidden, directory = 132_000_000_000_000_000, 0x200, 2, 0x10
	d.do(f.Write(1<<20, []byte("before")))
	d.do(f.Set(infoFile, 4, 0, basicInfo(when, 0)))
	d.do(f.Write(2<<20, []byte("after")))
	d.do(f.Flush())
	rig.Equal(t, "the sparse attribute", d.do(f.Query(infoFile, 4, 0)).Data().U32(32)&sparse, 0)
	d.do(f.Ioctl(0x900c4, nil))
	for parts := range uint32(8) {
		descriptor := d.do(f.Query(infoSecurity, 0, parts|0x10)).Data()
		rig.Equal(t, "the parts", min(descriptor.U32(4), 1)|min(descriptor.U32(8), 1)<<1|min(descriptor.U32(16), 1)<<2, parts)
	}
	rig.Equal(t, "the sector size", d.do(f.Query(infoVolume, 3, 0)).Data().U32(20) <= 4096, true)
	d.do(f.Close())
	again := d.do(opening("f", smb3.Read)).Body
	rig.Equal(t, "the write time and the sparse attribute", [2]uint64{again.U64(24), uint64(again.U32(56) & sparse)}, [2]uint64{when, sparse})
	rig.Equal(t, "the names over NFS", len(ok(t, c.List(c.Root)).Entries), 1)

	dir := d.open(smb3.Create{Name: "d", Options: smb3.Directory})
	d.do(dir.Set(infoFile, 4, 0, basicInfo(0, hidden)))
	rig.Equal(t, "the attributes", d.do(dir.Query(infoFile, 4, 0)).Data().U32(32), directory|hidden)
}

func TestStreamsAndExtendedAttributesMoveWithTheirFileAndGoWithIt(t *testing.T) {
	cluster := threeRanks(t)
	cluster.Any().AddUser("alice", 1001)
	d, c := drive{cluster.Node(2).Map("alice", "data"), t}, cluster.Node(3).Mount("/data")
	dir, text := dirOn(t, cluster, c, "d", 1), string(rig.Noise(1, 9000))
	d.put("f:s", text)
	f, xattr := d.open(smb3.Create{Name: "f"}), smb3.Body("\x00\x00\x00\x00\x00\x01\x02\x00k\x00vv")
	d.do(f.Set(infoFile, 15, 0, xattr))
	d.do(f.Set(infoFile, 10, 0, renameTo(`d\g`)))
	awaitInodes(cluster, 1, 4, 0)
	cluster.Move("d", 2)
	rig.Equal(t, "the stream and the attribute", d.get(`d\g:s`)+string(d.do(f.Query(infoFile, 15, 0)).Data()), text+string(xattr))
	cluster.Check()
	d.do(f.Close())
	ok(t, c.Remove(dir, "g"))
	awaitInodes(cluster, 1, 0, 1)
	cluster.Await("the space returns", func(s admin.Status) bool { return s.Capacity.Stored == 0 })
	cluster.Check()
}
