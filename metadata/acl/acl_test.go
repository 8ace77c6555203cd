package acl

import (
	"slices"
	"testing"
)

func TestAnEntryPassesOnAsItsFlagsSay(t *testing.T) {
	owner := User(5)
	for _, c := range []struct {
		flags     Flags
		directory bool
		want      []Entry
	}{
		{0, true, nil},
		{ToDirectories, false, nil},
		{ToFiles | InheritOnly, false, []Entry{{Mask: All, SID: owner}}},
		{ToFiles, true, []Entry{{Flags: ToFiles | InheritOnly, Mask: GenericAll, SID: CreatorOwner}}},
		{ToDirectories | OneLevel, true, []Entry{{Mask: All, SID: owner}}},
		{ToDirectories, true, []Entry{{Mask: All, SID: owner}, {Flags: ToDirectories | InheritOnly, Mask: GenericAll, SID: CreatorOwner}}},
	} {
		parent := New(Present, Entry{Flags: c.flags, Mask: GenericAll, SID: CreatorOwner})
		if got := slices.Collect(parent.Inherit(c.directory, owner, Group(5)).Entries); !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func FuzzDescriptor(f *testing.F) {
	f.Add(Descriptor{Owner: User(1), Group: Group(2), Audit: New(Present, Entry{Flags: 0x40, Mask: All, SID: Everyone}), ACL: New(Present|Protected, Entry{Deny: true, Mask: WriteData, SID: Everyone}, Entry{Flags: ToFiles, Mask: All, SID: User(1)})}.Encode())
	f.Add(Descriptor{ACL: New(0)}.Encode())
	f.Fuzz(func(t *testing.T, input []byte) {
		first, err := ParseDescriptor(input)
		if err != nil {
			return
		}
		first.ACL.Inherit(true, Everyone, Everyone).Rights(func(sid SID) bool { return sid.String() != "" }, true)
		if second, err := ParseDescriptor(first.Encode()); err != nil || second.Owner != first.Owner ||
			!slices.Equal(slices.Collect(first.Audit.Entries), slices.Collect(second.Audit.Entries)) ||
			!slices.Equal(slices.Collect(first.ACL.Entries), slices.Collect(second.ACL.Entries)) {
			t.Errorf("%q became %q, %v", first, second, err)
		}
	})
}
