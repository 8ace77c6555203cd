package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const (
	dosHidden, dosDirectory, dosReparse = 0x2, 0x10, 0x400

	symlinkTag           = 0xa000000c
	fsctlGetReparsePoint = 0x900a8

	// listsLikeSamba is the access with which smbclient and Linux open a directory, and looks that of a stat.
	listsLikeSamba, looks = 0x81, 0x80
)

// linkTargets are the symlinks in the directory "d" that linked makes.
var linkTargets = map[string]string{
	"file": "../kept/f", "dir": "../kept", "parent": "..", "dangling": "no/such:thing", "loop": "loop",
	"absolute": "/etc/passwd", "escapes": "../../other", "unseen": "../private/sub", "long": strings.Repeat("x", 4095),
}

// linked is mapped, with a symlink of every kind in alice's directory "d".
func linked(t *testing.T) (drive, nfs3.Client, nfs3.Handle) {
	t.Helper()
	_, d, c := mapped(t)
	alice := c.As(1001, 1001)
	dir := ok(t, alice.Mkdir(c.Root, "d", 0o755)).Handle
	ok(t, alice.Mkdir(c.Root, "kept", 0o755))
	ok(t, c.Mkdir(ok(t, c.Mkdir(c.Root, "private", 0o700)).Handle, "sub", 0o777))
	d.put(`kept\f`, "inside")
	for name, target := range linkTargets {
		ok(t, alice.Symlink(dir, name, target))
	}
	return d, c, dir
}

func itself(name string, access uint32) smb3.Create {
	return smb3.Create{Name: name, Access: access, Disposition: smb3.Open, Options: smb3.OpenReparsePoint}
}

func asLinux(name string, access uint32) smb3.Create {
	return smb3.Create{Name: name, Access: access, Disposition: smb3.Open, Contexts: map[string]smb3.Body{"QFid": {}}}
}

func TestASymlinkIsListedAsAReparsePoint(t *testing.T) {
	d, _, _ := linked(t)
	for _, access := range []uint32{smb3.Read, listsLikeSamba} {
		dir := d.open(smb3.Create{Name: "d", Access: access})
		for _, class := range []uint8{2, 3, 37, 38, 60} {
			all := d.do(dir.ListAs(class, "*")).Listed(class)
			for name := range linkTargets {
				want := smb3.Listed{Attributes: dosReparse, Tag: symlinkTag}
				if name == "file" {
					want.Size = uint64(len("inside"))
				}
				// smbclient would descend into a directory, reparse point or not.
				if access == smb3.Read && (name == "dir" || name == "parent") {
					want.Attributes |= dosDirectory
				}
				rig.Equal(t, fmt.Sprint(name, " in class ", class), all[name], want)
				rig.Equal(t, name+" by its name", d.do(dir.ListAs(class, name)).Listed(class)[name], want)
			}
		}
	}
	const supportsReparsePoints = 0x80
	features := func(c smb3.Create) uint32 { return d.do(d.open(c).Query(infoVolume, 5, 0)).Data().U32(0) }
	rig.Equal(t, "the volume's feature", features(smb3.Create{Access: looks})&supportsReparsePoints, supportsReparsePoints)
	apple := smb3.Create{Access: looks, Contexts: map[string]smb3.Body{"AAPL": smb3.Body{}.Put([]uint64{1, 1, 0})}}
	rig.Equal(t, "the feature for macOS", features(apple)&supportsReparsePoints, 0)
	d.do(d.open(smb3.Create{Name: `d\file`, Access: smb3.Read}).Ioctl(fsctlGetReparsePoint, nil))
}

func TestASymlinkIsReadMovedAndDeletedAsItself(t *testing.T) {
	d, c, dir := linked(t)
	for name, target := range linkTargets {
		opened := d.do(itself(`d\`+name, smb3.Everything).Request())
		link := opened.File()
		tagged := d.do(link.Query(infoFile, 35, 0)).Data()
		rig.Equal(t, name+"'s attributes and tag", [2]uint32{tagged.U32(0), tagged.U32(4)}, [2]uint32{opened.Body.U32(56), symlinkTag})
		rig.Equal(t, name+" as a directory", tagged.U32(0) == dosReparse|dosDirectory, name == "dir" || name == "parent")

		point := d.do(link.IoctlWithin(fsctlGetReparsePoint, nil, 16<<10)).Output()
		substitute, printed, relative := point.Target()
		if relative {
			target = strings.ReplaceAll(target, "/", `\`)
		}
		rig.Equal(t, name+"'s target", fmt.Sprint(substitute, printed, relative), fmt.Sprint(target, target, name != "absolute"))
		d.fails(smb3.Overflow, link.IoctlWithin(fsctlGetReparsePoint, nil, 8))
		d.fails(smb3.EndOfFile, link.Read(0, 1))
		d.fails(0xc000000f, link.List("*", 4096)) // STATUS_NO_SUCH_FILE

		d.do(link.Set(infoFile, 4, 0, basicInfo(0, tagged.U32(0))))
		d.do(link.Set(infoFile, 10, 0, renameTo(`d\moved`)))
		rig.Equal(t, "the type over NFS", ok(t, c.Lookup(dir, "moved")).Type, nfs3.Symlink)
		d.do(link.Set(infoFile, 13, 0, smb3.Body{1}))
		d.do(link.Close())
	}
	ok(t, c.Rmdir(c.Root, "d"))
	rig.Equal(t, "the target", d.get(`kept\f`), "inside")
	d.fails(smb3.NotAReparsePoint, d.open(itself(`kept\f`, smb3.Read)).Ioctl(fsctlGetReparsePoint, nil))
}

func TestPathsThroughSymlinksStillLeadToTheirTargets(t *testing.T) {
	d, _, _ := linked(t)
	for _, path := range []string{`d\file`, `d\dir\f`, `d\parent\d\file`} {
		rig.Equal(t, path, d.get(path), "inside")
		rig.Equal(t, "the size of "+path, d.do(opening(path, looks)).Body.U64(48), uint64(len("inside")))
	}
	rig.Equal(t, "a file below a link", d.do(itself(`d\dir\f`, looks).Request()).Body.U64(48), uint64(len("inside")))
	rig.Equal(t, "the target's names", len(d.do(d.open(smb3.Create{Name: `d\dir`, Access: smb3.Read}).ListAs(1, "*")).Listed(1)), 3)
	d.put(`d\file:s`, "stream")
	rig.Equal(t, "the target's stream", d.get(`kept\f:s`), "stream")
	for _, path := range []string{`d\absolute`, `d\escapes`, `d\unseen`} {
		d.fails(smb3.AccessDenied, opening(path, smb3.Read))
		d.fails(smb3.AccessDenied, itself(path+`\below`, looks).Request())
	}
}

func TestAStatStopsOnASymlinkForLinuxAndOnABrokenOneForAnyone(t *testing.T) {
	d, _, _ := linked(t)
	for name, target := range linkTargets {
		failure := answers(t, smb3.StoppedOnSymlink, d.Call(asLinux(`d\`+name, looks).Request())).Body[8:]
		substitute, _, _ := failure[8:].Target()
		rig.Equal(t, "the length and the tags", [3]uint32{failure.U32(0), failure.U32(4), failure.U32(8)}, [3]uint32{uint32(len(failure) - 4), 0x4c4d5953, symlinkTag})
		rig.Equal(t, name+"'s target", strings.ReplaceAll(substitute, `\`, "/"), target)
		leadsSomewhere := name == "file" || name == "dir" || name == "parent"
		rig.Equal(t, name+" for another client", d.Call(opening(`d\`+name, looks)).Status == smb3.StoppedOnSymlink, !leadsSomewhere)
	}
}

func TestWhatIsMeantForASymlinkLeavesItsTargetAlone(t *testing.T) {
	d, c, _ := linked(t)
	const writeAttributes, when = 0x100, 132_000_000_000_000_000
	before := at(t, c, "kept/f").Attr
	d.do(d.open(asLinux(`d\file`, writeAttributes)).Set(infoFile, 4, 0, basicInfo(when, 0)))
	rig.Equal(t, "the link's time", d.do(itself(`d\file`, looks).Request()).Body.U64(24), when)
	d.fails(smb3.AccessDenied, smb3.Create{Name: `d\file`, Disposition: smb3.Overwrite, Options: smb3.OpenReparsePoint}.Request())
	d.fails(smb3.AccessDenied, smb3.Create{Name: `d\file:s`, Disposition: smb3.Make, Options: smb3.OpenReparsePoint}.Request())
	d.fails(smb3.NameNotFound, itself(`d\file:s`, smb3.Read).Request())
	rig.Equal(t, "the target", at(t, c, "kept/f").Attr, before)
}

func TestASpecialFileIsAnEmptyReparsePoint(t *testing.T) {
	_, d, c := mapped(t)
	for kind, tag := range map[nfs3.Type]uint32{nfs3.Socket: 0x80000023, nfs3.FIFO: 0x80000024, nfs3.Char: 0x80000025, nfs3.Block: 0x80000026} {
		node := ok(t, c.As(1001, 1001).Mkdir(c.Root, "d", 0o755)).Handle
		ok(t, c.SetAttr(ok(t, c.Mknod(node, "special", kind, 0)).Handle, nfs3.Set{Mode: new(uint32(0o644))}))
		dir := d.open(smb3.Create{Name: "d", Access: smb3.Read})
		rig.Equal(t, "the entry", d.do(dir.ListAs(37, "*")).Listed(37)["special"], smb3.Listed{Attributes: dosReparse, Tag: tag})
		d.do(dir.Close())
		f := d.open(smb3.Create{Name: `d\special`, Access: smb3.Read | smb3.Delete, Options: smb3.DeleteOnClose})
		rig.Equal(t, "the reparse point", d.do(f.Ioctl(fsctlGetReparsePoint, nil)).Output().U64(0), uint64(tag))
		d.fails(smb3.EndOfFile, f.Read(0, 1))
		d.do(f.Close())
		ok(t, c.Rmdir(c.Root, "d"))
	}
}
