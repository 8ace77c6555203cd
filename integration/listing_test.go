package integration

import (
	"fmt"
	"iter"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// namesOverNFS lists a directory in pages of about ten names, and fetches each only when it is needed.
func namesOverNFS(t *testing.T, c nfs3.Client, dir nfs3.Handle, plus bool) iter.Seq[string] {
	return func(yield func(string) bool) {
		var cookie uint64
		for page := (nfs3.Result{}); !page.EOF; {
			args := nfs3.On(dir).U64(cookie).U64(page.Verifier)
			if plus {
				page = ok(t, c.Do(nfs3.ProcReadDirPlus, args.U32(320, 8192)))
			} else {
				page = ok(t, c.Do(nfs3.ProcReadDir, args.U32(430)))
			}
			for _, e := range page.Entries {
				if e.Cookie <= cookie || int64(e.Cookie) < 0 {
					t.Fatalf("cookie %#x came after %#x", e.Cookie, cookie)
				}
				cookie = e.Cookie
				if e.Name != "." && e.Name != ".." && !yield(e.Name) {
					return
				}
			}
		}
	}
}

// namesOverSMB is namesOverNFS for the names that match a pattern.
func namesOverSMB(d drive, path, pattern string) iter.Seq[string] {
	return func(yield func(string) bool) {
		const noSuchFile, room = 0xc000000f, 600
		dir := d.open(smb3.Create{Name: path, Access: smb3.Read, Disposition: smb3.Open})
		defer func() { d.do(dir.Close()) }()
		for {
			r := d.Call(dir.List(pattern, room))
			if r.Status == smb3.NoMoreFiles || r.Status == noSuchFile {
				return
			}
			for _, name := range answers(d.t, 0, r).Data().Names(8) {
				if name != "." && name != ".." && !yield(name) {
					return
				}
			}
		}
	}
}

// moveOverSMB renames a file, and returns the status.
func moveOverSMB(d drive, from, to string, replace bool) smb3.Status {
	d.t.Helper()
	f := d.open(smb3.Create{Name: from, Access: smb3.Delete, Disposition: smb3.Open})
	defer func() { d.do(f.Close()) }()
	target := renameTo(to)
	if replace {
		target[0] = 1
	}
	return d.Call(f.Set(infoFile, 10, 0, target)).Status
}

func TestAListingEndsWhateverItsReaderDoesToEachFile(t *testing.T) {
	_, d, root := mapped(t)
	c := root.As(1001, 1001)
	const files, page = 60, 12
	var path string
	var dir nfs3.Handle
	create := func(name string) { ok(t, c.Create(dir, name, 0o644)) }
	move := func(from, to string) { ok(t, c.Rename(dir, from, dir, to)) }
	habits := []struct {
		name string
		// grows means that it makes names that last, of which NFS may show the first page's.
		grows bool
		treat func(name string)
	}{
		{"rename", false, func(name string) { move(name, name+"x") }},
		{"change the case", false, func(name string) {
			rig.Equal(t, "the status", moveOverSMB(d, path+`\`+name, path+`\`+strings.ToUpper(name), false), 0)
		}},
		{"rename over another", false, func(name string) { move(name, "file-0") }},
		{"sed -i", false, func(name string) { create("sed"); move("sed", name) }},
		{"sed -i.bak", true, func(name string) { create("sed"); move(name, name+".bak"); move("sed", name) }},
		{"move out and back", true, func(name string) {
			ok(t, c.Rename(dir, name, c.Root, name))
			ok(t, c.Rename(c.Root, name, dir, name))
		}},
		{"gzip", true, func(name string) { create(name + ".gz"); ok(t, c.Remove(dir, name)) }},
		{"copy", true, func(name string) { create(name + ".copy") }},
	}
	for protocol, list := range map[string]func() iter.Seq[string]{
		"READDIR":     func() iter.Seq[string] { return namesOverNFS(t, c, dir, false) },
		"READDIRPLUS": func() iter.Seq[string] { return namesOverNFS(t, c, dir, true) },
		"SMB":         func() iter.Seq[string] { return namesOverSMB(d, path, "*") },
	} {
		for _, habit := range habits {
			path = protocol + " " + habit.name
			dir = ok(t, c.Mkdir(c.Root, path, 0o755)).Handle
			for i := range files / 2 {
				create(fmt.Sprint("file-", i))
				create(fmt.Sprint("kept-", i))
			}
			most := files
			if habit.grows && protocol != "SMB" {
				most += page
			}
			seen, total := map[string]int{}, 0
			for name := range list() {
				seen[name]++
				total++
				if total > most {
					t.Fatalf("%s: the listing goes on past %d names, with %s", path, most, name)
				}
				if !strings.HasPrefix(name, "kept-") {
					habit.treat(name)
				}
			}
			for i := range files / 2 {
				if kept := fmt.Sprint("kept-", i); seen[kept] != 1 || seen[fmt.Sprint("file-", i)] == 0 {
					t.Fatalf("%s: the listing was %v", path, seen)
				}
			}
		}
	}
}

func TestAnOldVerifierHidesNothing(t *testing.T) {
	_, c := mounted(t)
	old := ok(t, c.ReadDir(c.Root, 0, 0, 400)).Verifier
	for i := range 50 {
		ok(t, c.Create(c.Root, fmt.Sprint("file-", i), 0o644))
	}
	listed := 0
	for cookie, eof := uint64(0), false; !eof; {
		page := ok(t, c.ReadDir(c.Root, cookie, old, 400))
		listed += len(page.Entries)
		cookie, eof = page.Entries[len(page.Entries)-1].Cookie, page.EOF
	}
	rig.Equal(t, "the count of names", listed, 2+50)
}

func TestARenameKeepsItsCookieFromFormat2(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, atFormat1)
	c := n.Mount("/data")
	newFile(t, c, "a", nil)
	cookieAfter := func(from, to string) uint64 {
		ok(t, c.Rename(c.Root, from, c.Root, to))
		return ok(t, c.List(c.Root)).Entries[0].Cookie
	}
	rig.Equal(t, "the cookie at format 1", cookieAfter("a", "b"), 4)
	must(n.Admin.Upgrade(t.Context()))(t)
	await(t, "the rank has the new format", func() bool { return ok(t, c.ReadDir(c.Root, 0, 0, 400)).Verifier != 0 })
	rig.Equal(t, "the cookie at format 2", cookieAfter("b", "c"), 4)
}
