package importer

import (
	"slices"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

func TestDescriptorsBecomeModesWhereTheyCan(t *testing.T) {
	const read, all = 0x120089, 0x1f01ff
	owner, team, group := acl.NewSID(5, 21, 7, 1001), acl.NewSID(5, 21, 7, 1002), acl.Group(50)
	from, to, err := ParseMapping("s-1-5-21-7-1002=gid:60")
	if err != nil {
		t.Fatal(err)
	}
	tr := newTranslator(Accounts{Map: map[string]acl.SID{from: to}, Users: []account.User{{Name: "backup", UID: 34, GID: 34}}}, "Backup")
	translated := func(entries ...acl.Entry) vfs.Update {
		e := entry{Type: vfs.Regular}
		tr.translate(acl.Descriptor{Owner: owner, Group: group, ACL: acl.New(acl.Present, entries...)}.Encode(), &e)
		return e.Update
	}
	if u := translated(acl.Entry{SID: owner, Mask: all}, acl.Entry{SID: group, Mask: read}); u.Mode != 0o740 || u.ACL != "" || u.UID != 34 || u.GID != 50 {
		t.Errorf("a plain list became %+v", u)
	}
	want := acl.New(acl.Present, acl.Entry{SID: acl.Group(60), Mask: read, Deny: true}, acl.Entry{SID: acl.Everyone, Mask: read})
	if u := translated(acl.Entry{SID: team, Mask: read, Deny: true}, acl.Entry{SID: acl.Everyone, Mask: read}); u.ACL != want {
		t.Errorf("a denial became %+v", u)
	}
	if got := tr.unmapped(); !slices.Equal(got, []string{"S-1-5-21-7-1001"}) {
		t.Errorf("unmapped are %v", got)
	}
}
