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

func TestTwoLinksRenamedOntoEachOtherLeaveTheFile(t *testing.T) {
	n, one, root := mapped(t)
	other := drive{n.Map("alice", "data"), t}
	c := root.As(1001, 1001)
	for round := range 30 {
		name := fmt.Sprint("d", round)
		dir := ok(t, c.Mkdir(c.Root, name, 0o777)).Handle
		ok(t, c.Link(ok(t, c.Create(dir, "a", 0o644)).Handle, dir, "b"))
		a := one.open(smb3.Create{Name: name + `\a`, Access: smb3.Delete, Disposition: smb3.Open})
		b := other.open(smb3.Create{Name: name + `\b`, Access: smb3.Delete, Disposition: smb3.Open})
		first, second := one.Send(replacing(a, 10, name+`\b`)), other.Send(replacing(b, 10, name+`\a`))
		one.Last(first)
		other.Last(second)
		one.do(a.Close())
		other.do(b.Close())
		rig.Equal(t, "how many names are left", len(ok(t, c.List(dir)).Entries), 1)
	}
}

func TestRespellingANameAtFormat1SparesItsTwin(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, atFormat1)
	n.AddUser("alice", 1001)
	d, c := drive{n.Map("alice", "data"), t}, n.Mount("/data").As(1001, 1001)
	writeNamed(t, c, c.Root, "\u00e9")
	writeNamed(t, c, c.Root, "E\u0301")
	rig.Equal(t, "the answer", moveOverSMB(d, "E\u0301", "\u00c9", true), smb3.NameCollision)
	rig.Equal(t, "how many names are left", len(ok(t, c.List(c.Root)).Entries), 2)
}

func TestVariantsOfAnIdeographAreTwoNames(t *testing.T) {
	_, d, _ := mapped(t)
	d.put("\u795e", "one")
	d.put("\ufa19", "other")
	rig.Equal(t, "the first file", d.get("\u795e"), "one")
}

func TestAStreamRenameThatIsRefusedMovesNothing(t *testing.T) {
	_, d, _ := mapped(t)
	d.put("f", "")
	d.put("f:x", "x")
	d.put("f:y", "data")
	y := d.open(smb3.Create{Name: "f:y"})
	d.open(smb3.Create{Name: "f:x", Access: smb3.Read, Denies: 4})
	d.fails(smb3.SharingViolation, renameStream(y, "::$DATA", true))
	rig.Equal(t, "the stream", string(d.do(y.Read(0, 9)).Data()), "data")
}

func TestSymlinksLeadAPathOnlySoFar(t *testing.T) {
	n, d, c := mapped(t)
	n.AddShare("other", admin.ShareChange{})
	ok(t, c.Mkdir(c.Root, "other", 0o777))
	d.put(`other\f`, "text")
	ok(t, c.Symlink(c.Root, "near", strings.Repeat("other/../", 200)+"other"))
	ok(t, c.Symlink(c.Root, "far", strings.Repeat("other/../", 300)+"other"))
	rig.Equal(t, "the file", d.get(`near\f`), "text")
	d.fails(smb3.NameNotFound, opening(`far\f`, smb3.Read))
	for _, path := range []string{"/data/far", "/data/../other"} {
		_, err := c.Mount(path)
		rig.Equal(t, "the answer to a mount of "+path, err, error(nfs3.ErrAccess))
	}
}

func TestAnOpenThatWaitedWhileItsNameMovedStartsAgain(t *testing.T) {
	n, holder, _ := mapped(t)
	reader := drive{n.Map("alice", "data"), t}
	f := holder.open(leased("old", cacheAll))
	waiting := reader.Send(opening("old", smb3.Read))
	notice := holder.Break()
	holder.do(moving(f, "new"))
	holder.do(smb3.Acknowledge(notice))
	answers(t, smb3.NameNotFound, reader.Last(waiting))
}
