package metadata

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/metadata/acl"
)

// The files of these tests belong to 1:1. The lists name the users and groups 1 to 3.

// everybody returns users 1 to 4, each in every combination of the groups.
func everybody() (all []Cred) {
	for uid := range UID(4) {
		for groups := range 8 {
			c := Cred{UID: uid + 1, GID: 9}
			for gid := range GID(3) {
				if groups>>gid&1 != 0 {
					c.Groups = append(c.Groups, gid+1)
				}
			}
			all = append(all, c)
		}
	}
	return append(all, Cred{UID: 5, GID: 9, Anonymous: true}, Cred{UID: 6, GID: 9, Role: Administrator})
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func randomList(r *rand.Rand) acl.ACL {
	if r.IntN(50) == 0 {
		return acl.New(0)
	}
	entries := make([]acl.Entry, r.IntN(7))
	for i := range entries {
		entries[i] = acl.Entry{
			Deny:  r.IntN(4) == 0,
			Flags: pick(r, 0, 0, acl.ToFiles|acl.ToDirectories, acl.Flags(r.IntN(32))),
			Mask:  pick(r, acl.All, acl.AllRead, acl.AllRead|acl.Execute, acl.AllWrite, 0x1301bf, acl.Mask(r.Uint32())&acl.All),
			SID: pick(r, acl.User(1), acl.User(2), acl.User(3), acl.Group(1), acl.Group(2), acl.Group(3), acl.Everyone,
				acl.Everyone, acl.Authenticated, acl.Administrators, acl.System, acl.CreatorOwner, acl.CreatorGroup, acl.OwnerRights),
		}
	}
	return acl.New(acl.Present|pick(r, 0, acl.AutoInherited), entries...)
}

func randomPosix(r *rand.Rand) acl.Posix {
	p := acl.Minimal(acl.Mode(r.IntN(0o1000)))
	for id := range uint32(3) {
		for _, tag := range []acl.Tag{acl.TagUser, acl.TagGroup} {
			if r.IntN(4) == 0 {
				p = append(p, acl.PosixEntry{Tag: tag, ID: id + 1, Rights: acl.Digit(r.IntN(8))})
			}
		}
	}
	if p.Extended() || r.IntN(4) == 0 {
		p = append(p, acl.PosixEntry{Tag: acl.TagMask, Rights: acl.Digit(r.IntN(8))})
	}
	slices.SortStableFunc(p, func(a, b acl.PosixEntry) int { return int(a.Tag) - int(b.Tag) })
	return p
}

func randomFile(r *rand.Rand) (a Attr, owner Cred) {
	owner = everybody()[r.IntN(8)]
	a = Attr{Type: pick(r, Regular, Directory), UID: 1, GID: 1}
	a.SetACL(randomList(r), &owner)
	return a, owner
}

func describe(list acl.ACL) string {
	var text strings.Builder
	for e := range list.Entries {
		fmt.Fprintf(&text, "\n\tdeny=%v flags=%#x %#x %v", e.Deny, e.Flags, e.Mask, e.SID)
	}
	return text.String()
}

func digitOf(a *Attr, c *Cred) (digit Access) {
	for _, right := range []Access{MayRead, MayWrite, MayExecute} {
		if a.Permits(c, right) {
			digit |= right
		}
	}
	return digit
}

// inGroupClass reports whether a user who is not the owner is in the owning group, or is named by a list.
func inGroupClass(list acl.ACL, c *Cred) bool {
	named := func(e acl.Entry) bool {
		return e.Flags&acl.InheritOnly == 0 && e.SID != acl.Everyone && e.SID != acl.Authenticated && c.is(e.SID)
	}
	return c.InGroup(1) || slices.ContainsFunc(slices.Collect(list.Entries), named)
}

// checkMode fails unless a file's mode is true of its owner and of strangers, and bounds the group class. It returns the most that those have.
func checkMode(t *testing.T, a *Attr, given acl.ACL, owner *Cred) (group Access) {
	t.Helper()
	var other Access
	for _, c := range everybody() {
		switch {
		case c.UID == 1:
		case inGroupClass(given, &c):
			group |= digitOf(a, &c)
		default:
			other |= digitOf(a, &c)
		}
	}
	if digitOf(a, owner) != Access(a.Mode>>6&7) || group&^Access(a.Mode>>3) != 0 || other != Access(a.Mode&7) {
		t.Fatalf("a %v shows %03o and gives %d%d%d; its owner is %+v, its entries are %s\nand its ACL is %s",
			a.Type, a.Mode, digitOf(a, owner), group, other, owner, describe(given), describe(a.ACL))
	}
	return group
}

func TestTheModeShowsWhatEachClassMayDo(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		a, owner := randomFile(r)
		most := checkMode(t, &a, a.ACL, &owner)
		forAnonymous := slices.ContainsFunc(slices.Collect(a.ACL.Entries), func(e acl.Entry) bool { return e.Deny && e.SID == acl.Authenticated })
		if most != Access(a.Mode>>3&7) && !forAnonymous {
			t.Fatalf("the mode is %03o, and nobody in the group class has more than %d: %s", a.Mode, most, describe(a.ACL))
		}
	}
}

func TestAChmodMasksTheEntriesAndGoingBackRestoresThem(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 3000 {
		before, owner := randomFile(r)
		a := before
		for range 2 {
			a.Chmod(Mode(r.IntN(0o1000)), &owner)
			checkMode(t, &a, before.ACL, &owner)
			added := a.Mode &^ before.Mode
			for _, c := range everybody()[8:] {
				allowed := acl.Digit(added>>3&7|added&7).Rights(0, false) | before.Rights(&c)
				if gained := a.Rights(&c) &^ allowed; gained != 0 && !c.Anonymous {
					t.Fatalf("chmod from %03o to %03o gives %+v %#x: %s\nbecame %s", before.Mode, a.Mode, c, gained, describe(before.ACL), describe(a.ACL))
				}
			}
			if got, want := a.ACL.Inherit(true, "", ""), before.ACL.Inherit(true, "", ""); got != want {
				t.Fatalf("after a chmod it passes on %s\nand not %s", describe(got), describe(want))
			}
		}
		a.Chmod(before.Mode, &owner)
		if a != before {
			t.Fatalf("%s\ncame back as %s", describe(before.ACL), describe(a.ACL))
		}
	}
}

func TestAChmodOfOneClassTakesNothingFromAnother(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	for range 3000 {
		before, owner := randomFile(r)
		if slices.ContainsFunc(slices.Collect(before.ACL.Entries), func(e acl.Entry) bool { return e.Deny }) {
			continue
		}
		a := before
		a.Chmod(before.Mode&0o070|Mode(r.IntN(0o1000))&0o707, &owner)
		for _, c := range everybody()[8:] {
			if lost := digitOf(&before, &c) &^ digitOf(&a, &c); lost != 0 && inGroupClass(before.ACL, &c) {
				t.Fatalf("chmod from %03o to %03o takes %d from %+v: %s", before.Mode, a.Mode, lost, c, describe(before.ACL))
			}
		}
	}
}

// posixDigit is the algorithm of acl(5), for one right at a time.
func posixDigit(p acl.Posix, a *Attr, c *Cred) Access {
	mask := acl.Digit(7)
	var user, groups, other []acl.Digit
	for _, e := range p {
		switch {
		case e.Tag == acl.TagOwner && c.UID == a.UID:
			return Access(e.Rights)
		case e.Tag == acl.TagUser && c.UID == UID(e.ID):
			user = append(user, e.Rights)
		case e.Tag == acl.TagOwningGroup && c.InGroup(a.GID), e.Tag == acl.TagGroup && c.InGroup(GID(e.ID)):
			groups = append(groups, e.Rights)
		case e.Tag == acl.TagMask:
			mask = e.Rights
		case e.Tag == acl.TagOther:
			other = append(other, e.Rights)
		}
	}
	switch {
	case user != nil:
		return Access(user[0] & mask)
	case groups == nil:
		return Access(other[0])
	}
	var all acl.Digit
	for _, rights := range groups {
		all |= rights
	}
	return Access(all & mask)
}

// apply does to an inode's permissions what a rank does.
func apply(t *testing.T, a *Attr, u Update) {
	t.Helper()
	a.Chmod(u.Mode, nil)
	source, err := u.Source.Decode()
	if err != nil {
		t.Fatal(err)
	}
	if u.Has(FieldACL) {
		a.SetSource(source, nil)
	}
}

func TestAPosixACLMeansWhatItDoesOnLinux(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	for range 2000 {
		a := Attr{Type: pick(r, Regular, Directory), UID: 1, GID: 1}
		pair := acl.PosixPair{Access: randomPosix(r)}
		if a.Type == Directory && r.IntN(2) == 0 {
			pair.Default = randomPosix(r)
		}
		apply(t, &a, a.PosixUpdate(nil, pair))
		if got := a.PosixACLs(); !reflect.DeepEqual(got, pair) {
			t.Fatalf("%v reads back as %v", pair, got)
		}
		for range 3 {
			shown := a.PosixACLs().Access
			for _, c := range everybody() {
				if got, want := digitOf(&a, &c), posixDigit(shown, &a, &c); got != want || Mode(shown.Mode()) != a.Mode {
					t.Fatalf("%v of %d:%d with mode %03o gives %+v %d, and not %d", shown, a.UID, a.GID, a.Mode, c, got, want)
				}
			}
			a.Chmod(Mode(r.IntN(0o1000)), nil)
			a.Chown(UID(1+r.IntN(3)), GID(1+r.IntN(3)), nil)
		}
	}
}

func TestADefaultACLIsMaskedByTheModeOfACreate(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 5))
	for range 1000 {
		dir := Attr{Type: Directory, UID: 1, GID: 1}
		passed := randomPosix(r)
		apply(t, &dir, dir.PosixUpdate(nil, acl.PosixPair{Access: randomPosix(r), Default: passed}))
		a := Attr{Type: pick(r, Regular, Directory), UID: 2, GID: 2, Mode: Mode(r.IntN(0o1000))}
		want := a.Mode & Mode(passed.Mode())
		a.Inherit(&dir, true, nil)
		got := a.PosixACLs()
		if a.Mode != want || len(got.Access) != len(passed) || slices.Equal(got.Default, passed) != (a.Type == Directory) {
			t.Fatalf("a %v got %v and mode %03o from %v", a.Type, got, a.Mode, passed)
		}
	}
}

func TestSettingThePosixACLsThatShowWindowsEntriesKeepsThem(t *testing.T) {
	r := rand.New(rand.NewPCG(6, 6))
	for range 3000 {
		before, owner := randomFile(r)
		shown := before.PosixACLs()
		if err := shown.Access.Check(); err != nil || shown.Default != nil && shown.Default.Check() != nil {
			t.Fatalf("%s\nis shown as %v", describe(before.ACL), shown)
		}
		a := before
		a.Chmod(0o600, &owner) // as sed -i makes its new file
		apply(t, &a, a.PosixUpdate(nil, shown))
		if a != before {
			t.Fatalf("%s\nbecame %s", describe(before.ACL), describe(a.ACL))
		}
	}
}

func TestWhatLinuxSetsAfterACreateKeepsInheritedEntriesAndOpensNothing(t *testing.T) {
	r := rand.New(rand.NewPCG(7, 7))
	for range 5000 {
		dir, _ := randomFile(r)
		dir.Type = Directory
		passed := dir.PosixACLs().Default
		if passed == nil {
			continue
		}
		creator := everybody()[r.IntN(24)]
		a := Attr{Type: pick(r, Regular, Directory), UID: creator.UID, GID: GID(1 + r.IntN(3))}
		a.Mode = pick[Mode](r, 0o777, 0o666, 0o600, 0o755) & Mode(passed.Mode())
		local := Attr{Type: a.Type, Mode: a.Mode} // the client's own reckoning
		model := Attr{Type: Directory}
		apply(t, &model, model.PosixUpdate(nil, acl.PosixPair{Access: acl.Minimal(0), Default: passed}))
		local.Inherit(&model, true, nil)

		a.Inherit(&dir, true, &creator)
		if a.ACL == "" { // The entries pass on to the other kind only.
			continue
		}
		before := a
		u := a.PosixUpdate(&dir, local.PosixACLs())
		apply(t, &a, u)
		gains := func(c Cred) bool {
			had := digitOf(&before, &c)
			if had&MayRead != 0 {
				had |= MayExecute // A program may be run by whoever may read it.
			}
			return c.UID != a.UID && digitOf(&a, &c)&^had != 0
		}
		if u.Has(FieldACL) || slices.ContainsFunc(everybody(), gains) {
			t.Fatalf("under %s\na %v of mode %03o becomes %03o for %v: %s", describe(dir.ACL), a.Type, before.Mode, a.Mode, local.PosixACLs(), describe(a.ACL))
		}
	}
}

func TestAChownGivesTheOwningGroupNothing(t *testing.T) {
	a := Attr{Type: Regular, UID: 1, GID: 1}
	a.SetACL(acl.New(acl.Present, acl.Entry{Mask: acl.All, SID: acl.User(2)}), nil)
	a.Chmod(0o670, nil)
	a.Chown(2, 1, nil)
	if member := (Cred{UID: 3, GID: 1}); a.Mode != 0o700 || digitOf(&a, &member) != 0 {
		t.Errorf("the mode is %03o, and the ACL %s", a.Mode, describe(a.ACL))
	}
}

func TestTheLongestListStillFitsADescriptorUnderTheUsualModes(t *testing.T) {
	entries := []acl.Entry{{Mask: acl.AllRead, SID: acl.Everyone}}
	for uid := uint32(2); len(acl.New(acl.Present, entries...))+22 <= acl.MaxSize; uid++ {
		entries = append(entries, acl.Entry{Flags: acl.ToFiles, Mask: acl.AllWrite | acl.Execute, SID: acl.User(uid)})
	}
	a := Attr{Type: Directory, UID: 1, GID: 1}
	a.SetACL(acl.New(acl.Present, entries...), nil)
	for _, mode := range []Mode{0, 0o600, 0o640, 0o604, 0o750, 0o755, 0o777} {
		a.Chmod(mode, nil)
		if !a.ACL.Encodable() {
			t.Errorf("under %03o it has %d bytes", mode, len(a.ACL))
		}
	}
}

func FuzzSource(f *testing.F) {
	r := rand.New(rand.NewPCG(8, 8))
	f.Add(string(SourceOf(acl.Source{Entries: randomList(r), Shown: 0o750, Posix: acl.PosixPair{Default: randomPosix(r)}})), uint16(0o640))
	f.Fuzz(func(t *testing.T, input string, mode uint16) {
		source, err := Source(input).Decode()
		if err != nil {
			return
		}
		dir := Attr{Type: Directory, UID: 1, GID: 1, Mode: Mode(mode), Foreign: Foreign(input)}
		dir.SetSource(source, nil)
		a := Attr{Type: Regular}
		a.Inherit(&dir, false, nil)
		a.InheritAudit(&dir)
		a.PosixUpdate(&dir, dir.PosixACLs())
		if dir.Mode != Mode(mode) {
			t.Errorf("the mode %o became %o", mode, dir.Mode)
		}
	})
}
