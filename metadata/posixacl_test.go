package metadata

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/metadata/acl"
)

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
