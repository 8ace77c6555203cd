package metadata

import (
	"fmt"
	"math/rand/v2"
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
