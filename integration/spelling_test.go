package integration

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/nasd/node"
)

// writeNamed makes a file that holds its own name.
func writeNamed(t *testing.T, c nfs3.Client, dir nfs3.Handle, name string) {
	t.Helper()
	ok(t, c.Write(ok(t, c.Create(dir, name, 0o666)).Handle, 0, []byte(name), nfs3.FileSync))
}

func sameNames(t *testing.T, got iter.Seq[string], want ...string) {
	t.Helper()
	rig.Equal(t, "the names", fmt.Sprintf("%+q", slices.Sorted(got)), fmt.Sprintf("%+q", slices.Sorted(slices.Values(want))))
}

func storedNames(t *testing.T, c nfs3.Client, dir nfs3.Handle, want ...string) {
	t.Helper()
	var got []string
	for _, e := range ok(t, c.List(dir)).Entries {
		got = append(got, e.Name)
	}
	sameNames(t, slices.Values(got), want...)
}

func TestAValidNameReadsTheSameOverBothProtocols(t *testing.T) {
	_, d, c := mapped(t)
	names := []string{"\uf0b7 list", "\uf0c3\uf0a9", "é", "\uf080", "\uf0ff", "\ue000\uf8ff", "a\uf03ab", "a\uf029b", "\uf029", "␛", "\ufffd", "\U000f00b7"}
	fromNFS, fromSMB := ok(t, c.Mkdir(c.Root, "nfs", 0o777)).Handle, ok(t, c.Mkdir(c.Root, "smb", 0o777)).Handle
	for _, name := range names {
		d.put(`smb\`+name, name)
	}
	storedNames(t, c, fromSMB, names...)

	names = append(names, "copied\uf022from Samba", "dot\uf029")
	for _, name := range names {
		writeNamed(t, c, fromNFS, name)
	}
	sameNames(t, namesOverSMB(d, "nfs", "*"), names...)
	for _, name := range names {
		rig.Equal(t, "the text", d.get(`nfs\`+name), name)
		sameNames(t, namesOverSMB(d, "nfs", name), name)
	}
}

func TestNamesThatLookAlikeAreEachListedOpenedMovedAndDeleted(t *testing.T) {
	_, d, c := mapped(t)
	names := []string{
		"a:b", "a\uf022b", "\uf022:", ":\uf022", "end.", "end\uf029", "\xb7", "\uf0b7", "␛\uf0b7", "␛\xb7", "\xef\x82",
		strings.Repeat("\xb7", 255), strings.Repeat("x", 254) + "\xe9", strings.Repeat("\uf022", 85),
	}
	from, to := ok(t, c.Mkdir(c.Root, "from", 0o777)).Handle, ok(t, c.Mkdir(c.Root, "to", 0o777)).Handle
	for _, name := range names {
		writeNamed(t, c, from, name)
	}
	listed := slices.Collect(namesOverSMB(d, "from", "*"))
	rig.Equal(t, "the count of names", len(listed), len(names))
	for i, shown := range listed {
		rig.Equal(t, "the text of "+shown, d.get(`from\`+shown), names[i])
		rig.Equal(t, "the status", moveOverSMB(d, `from\`+shown, `to\`+shown, false), 0)
		if shown == strings.ReplaceAll(names[i], ":", "\uf022") {
			storedNames(t, c, to, strings.ReplaceAll(names[i], "\uf022", ":")) // A client that sends the stand-in means a colon.
		} else {
			storedNames(t, c, to, names[i])
		}
		d.do(d.open(smb3.Create{Name: `to\` + shown, Access: smb3.Delete, Disposition: smb3.Open, Options: smb3.DeleteOnClose}).Close())
		storedNames(t, c, to)
		writeNamed(t, c, from, names[i])
	}
}

// The first release stored U+F0B7 from an SMB client as the byte 0xb7.
func TestAStrayByteOpensByItsStandInAlone(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, atFormat1)
	n.AddUser("alice", 1001)
	d, c := drive{n.Map("alice", "data"), t}, n.Mount("/data")
	dir := ok(t, c.Mkdir(c.Root, "\xa7", 0o777)).Handle
	writeNamed(t, c, dir, "\xb7 list")
	rig.Equal(t, "the text", d.get("\uf0a7\\\uf0b7 LIST"), "\xb7 list")
	sameNames(t, namesOverSMB(d, "\uf0a7", "\uf0b7*"), "␛\uf0b7 list")
	rig.Equal(t, "the status of dropping the mark", moveOverSMB(d, "␛\uf0a7\\␛\uf0b7 list", "\uf0a7\\\uf0b7 list", false), 0)
	storedNames(t, c, dir, "\uf0b7 list")
}

// spellings are pairs of a stored name and another spelling of it.
var spellings = [][2]string{
	{"cafe\u0301", "caf\u00e9"},
	{"caf\u00e9", "cafe\u0301"},
	{"A\u030angstro\u0308m", "\u00e5NGSTR\u00d6M"},
	{"\u1112\u1161\u11ab\u1100\u1173\u11af", "\ud55c\uae00"},
	{"\ud558\u11ab", "\u1112\u1161\u11ab"},
	{"Vi\u00ea\u0323t re\u0301sum\u00e9", "vi\u1ec7t r\u00e9sume\u0301"},
	{"\u304b\u3099", "\u304c"},
}

func TestANameOpensByAnyOfItsSpellingsAndGainsNoTwin(t *testing.T) {
	for format, adjust := range map[string]func(*node.Config){"format 1": atFormat1, "format 2": func(*node.Config) {}} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			n := rig.Start(t, adjust)
			n.AddUser("alice", 1001)
			d, c := drive{n.Map("alice", "data"), t}, n.Mount("/data").As(1001, 1001)
			for _, pair := range spellings {
				stored, other := pair[0], pair[1]
				dir := ok(t, c.Mkdir(c.Root, stored, 0o755)).Handle
				writeNamed(t, c, dir, stored)
				refused(t, nfs3.ErrNoEnt, c.Lookup(dir, other))
				path := other + `\` + other
				rig.Equal(t, "the text", d.get(path), stored)
				sameNames(t, namesOverSMB(d, other, other), stored)
				sameNames(t, namesOverSMB(d, other, "*"+other+"*"), stored)

				d.fails(smb3.NameCollision, smb3.Create{Name: path, Disposition: smb3.Make}.Request())
				d.put(path, "overwritten")
				d.put("new", "saved")
				rig.Equal(t, "a rename's status", moveOverSMB(d, "new", path, false), smb3.NameCollision)
				storedNames(t, c, dir, stored)
				rig.Equal(t, "a replacement's status", moveOverSMB(d, "new", path, true), 0)
				rig.Equal(t, "the count of names", len(ok(t, c.List(dir)).Entries), 1)
				rig.Equal(t, "the text", d.get(path), "saved")

				for _, name := range []string{stored, other} {
					rig.Equal(t, "a respelling's status", moveOverSMB(d, path, other+`\`+name, false), 0)
					storedNames(t, c, dir, name)
				}
				ok(t, c.Remove(dir, other))
				ok(t, c.Rmdir(c.Root, stored))
			}
		})
	}
}

func TestOfSeveralSpellingsTheClosestOpens(t *testing.T) {
	_, d, c := mapped(t)
	long := strings.Repeat("\ud55c", 85)
	for _, name := range []string{"\u00e9", "e\u0301", "\u00dc", "U\u0308", "u\u0308", long} {
		writeNamed(t, c, c.Root, name)
	}
	for asked, want := range map[string]string{
		"\u00e9": "\u00e9", "e\u0301": "e\u0301", "\u00c9": "\u00e9", "E\u0301": "e\u0301", "\u00fc": "u\u0308",
		strings.Repeat("\u1112\u1161\u11ab", 85): long,
	} {
		rig.Equal(t, "the text", d.get(asked), want)
	}
	d.fails(smb3.NameNotFound, opening("e", smb3.Read))
}

func TestARenameToAnotherRankReplacesAnotherSpelling(t *testing.T) {
	cluster := threeRanks(t)
	cluster.Any().AddUser("alice", 1001)
	d, c := drive{cluster.Node(2).Map("alice", "data"), t}, cluster.Node(3).Mount("/data")
	dir := dirOn(t, cluster, c, "d", 1)
	writeNamed(t, c, dir, "cafe\u0301")
	d.put("new", "saved")
	rig.Equal(t, "the status", moveOverSMB(d, "new", "d\\CAF\u00c9", true), 0)
	storedNames(t, c, dir, "CAF\u00c9")
	cluster.Check()
}
