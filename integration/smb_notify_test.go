package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// changes returns what a watch has gathered, each as its action and its name.
func (d drive) changes(dir smb3.File) string {
	d.t.Helper()
	actions := []string{1: "added", "removed", "modified", "from", "to", "stream-added", "stream-removed", "stream-modified"}
	list := d.do(dir.Notify(4096)).Data()
	var all []string
	for _, name := range list.Names(8) {
		all = append(all, fmt.Sprint(actions[list.U32(4)], " ", name))
		list = list[list.U32(0):]
	}
	return strings.Join(all, ", ")
}

func TestAWatchHearsOfRenamesAndStreamsAsMSFSASays(t *testing.T) {
	_, a, c := mapped(t)
	a.put("f", "new")
	a.put("old", "old")
	top := a.open(smb3.Create{Access: smb3.Read})
	pending := a.Send(top.Notify(4096))
	answers(t, smb3.Pending, a.First(pending))
	a.Cancel(pending)
	answers(t, smb3.Cancelled, a.Last(pending))

	ok(t, c.Rename(c.Root, "f", c.Root, "g"))
	rig.Equal(t, "a rename", a.changes(top), "from f, to g")
	ok(t, c.Rename(c.Root, "g", c.Root, "old"))
	rig.Equal(t, "a rename over a file", a.changes(top), "from g, to old, modified old")

	stream := a.open(smb3.Create{Name: "old:notes"})
	rig.Equal(t, "a new stream", a.changes(top), "stream-added old:notes")
	a.do(stream.Set(infoFile, 20, 0, smb3.Body{}.Put(uint64(9))))
	rig.Equal(t, "its new size", a.changes(top), "stream-modified old:notes")
	a.do(stream.Set(infoFile, 13, 0, smb3.Body{1}))
	a.do(stream.Close())
	rig.Equal(t, "its deletion", a.changes(top), "stream-removed old:notes")
}
