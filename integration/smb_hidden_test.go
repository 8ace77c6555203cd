package integration

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// hides reports whether an open file is hidden, on which every class that has attributes must agree.
func (d drive) hides(f smb3.File) bool {
	d.t.Helper()
	basic := d.do(f.Query(infoFile, 4, 0)).Data().U32(32)
	for class, at := range map[uint8]int{18: 32, 34: 48, 35: 0} {
		rig.Equal(d.t, fmt.Sprint("the attributes in class ", class), d.do(f.Query(infoFile, class, 0)).Data().U32(at), basic)
	}
	return basic&dosHidden != 0
}

func TestDotFilesAreHidden(t *testing.T) {
	_, d, c := mapped(t)
	newFile(t, c, ".profile", nil)
	newFile(t, c, "plain.txt", nil)
	ok(t, c.Mkdir(c.Root, "..data", 0o755))
	ok(t, c.Symlink(c.Root, ".link", "plain.txt"))
	root := d.open(smb3.Create{Access: smb3.Read})
	for name, want := range map[string]bool{".profile": true, "..data": true, ".link": true, "plain.txt": false, ".": false, "..": false} {
		for _, class := range []uint8{1, 2, 3, 37, 38, 60} {
			entry, listed := d.do(root.ListAs(class, "*")).Listed(class)[name]
			rig.Equal(t, name+" is listed, and hidden", [2]bool{listed, entry.Attributes&dosHidden != 0}, [2]bool{true, want})
		}
		if name == ".." {
			continue
		}
		opened := d.do(itself(name, smb3.Read).Request())
		closing := opened.File().Close()
		closing.Body[2] = 1 // with attributes
		rig.Equal(t, name+" in its classes", d.hides(opened.File()), want)
		rig.Equal(t, name+" as it is opened", opened.Body.U32(56)&dosHidden != 0, want)
		rig.Equal(t, name+" as it is closed", d.do(closing).Body.U32(56)&dosHidden != 0, want)
	}
	rig.Equal(t, "a dot file's stream", d.hides(d.open(smb3.Create{Name: ".own:s"})), true)
	rig.Equal(t, "a stream with a dot", d.hides(d.open(smb3.Create{Name: "own:.s"})), false)
}

func TestADotFileIsHiddenOnlyWhileItHasTheDot(t *testing.T) {
	_, d, c := mapped(t)
	overwrite := smb3.Create{Name: ".f", Disposition: smb3.Overwrite}.Request()
	overwrite.Body[28] = dosHidden // as an editor passes on the attributes that it saw
	d.put(".f", "one")
	d.put(".f", "two")
	f := d.do(overwrite).File()
	d.do(f.Set(infoFile, 4, 0, basicInfo(0, dosHidden|0x20)))
	d.do(f.Set(infoFile, 10, 0, renameTo("f")))
	rig.Equal(t, "hidden without the dot", d.hides(f), false)
	ok(t, c.Rename(c.Root, "f", c.Root, ".g"))
	rig.Equal(t, "hidden after a rename over NFS", d.hides(f), true)

	// The attribute that a client gave under another name is kept.
	ok(t, c.Rename(c.Root, ".g", c.Root, "g"))
	d.do(f.Set(infoFile, 4, 0, basicInfo(0, dosHidden)))
	d.do(f.Set(infoFile, 10, 0, renameTo(".h")))
	d.do(f.Set(infoFile, 4, 0, basicInfo(0, dosHidden)))
	d.do(f.Set(infoFile, 10, 0, renameTo("h")))
	rig.Equal(t, "hidden by a client", d.hides(f), true)
	d.fails(smb3.AccessDenied, smb3.Create{Name: "h", Disposition: smb3.Overwrite}.Request())
	d.do(f.Set(infoFile, 10, 0, renameTo(".i")))
	d.put(".i", "three")
}
