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
	var unread entry
	tr.translate(nil, &unread)
	if unread.Mode != 0o700 || unread.lostACL == nil {
		t.Errorf("no descriptor became %+v", unread)
	}
	if got := tr.unmapped(); !slices.Equal(got, []string{"S-1-5-21-7-1001"}) {
		t.Errorf("unmapped are %v", got)
	}
}

func TestATranslatedDescriptorAdmitsNobodyNew(t *testing.T) {
	const read, add, all = acl.AllRead, acl.AllRead | acl.WriteData | acl.Execute, acl.All
	owner, bob, staff, interns := acl.User(1001), acl.User(1002), acl.Group(50), acl.Group(60)
	translated := func(kind vfs.Type, entries ...acl.Entry) *vfs.Attr {
		e := entry{Type: kind}
		list := acl.New(acl.Present, append(entries, acl.Entry{SID: owner, Mask: all})...)
		newTranslator(Accounts{}, "").translate(acl.Descriptor{Owner: owner, Group: staff, ACL: list}.Encode(), &e)
		return &vfs.Attr{Type: kind, UID: e.UID, GID: e.GID, Mode: e.Mode, ACL: e.ACL}
	}
	dropBox := translated(vfs.Directory, acl.Entry{SID: acl.Everyone, Mask: add})
	stranger := &vfs.Cred{UID: 1003, GID: 1003}
	if !dropBox.Permits(stranger, vfs.MayWrite) || dropBox.MayDelete(stranger, &vfs.Attr{Type: vfs.Regular, UID: 1002, Mode: 0o600}) {
		t.Errorf("a drop box became %+v", dropBox)
	}
	if team := translated(vfs.Directory, acl.Entry{SID: staff, Mask: all, Flags: acl.ToFiles}); team.ACL == "" {
		t.Error("what a folder passes on to its group was dropped")
	}
	file := translated(vfs.Regular, acl.Entry{SID: acl.Everyone, Mask: read}, acl.Entry{SID: staff, Mask: read}, acl.Entry{SID: bob}, acl.Entry{SID: interns})
	for who, want := range map[*vfs.Cred]bool{
		stranger:             true,
		{UID: 1002, GID: 50}: false,
		{UID: 1004, GID: 60}: false,
		{UID: 1004, GID: 60, Groups: []vfs.GID{50}}: true,
	} {
		if file.Permits(who, vfs.MayRead) != want {
			t.Errorf("that %+v may read is not %v", who, want)
		}
	}
}
