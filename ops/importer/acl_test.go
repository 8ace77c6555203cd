package importer

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/metadata/acl"
)

// grants is the access check of acl(5), for one right and someone who is not the owner.
func grants(list acl.Posix, right acl.Digit, uid uint32, owningGroup bool, groups []uint32) bool {
	rights := map[acl.Tag]acl.Digit{acl.TagMask: 0o7}
	for _, e := range list {
		switch {
		case e.Tag == acl.TagMask, e.Tag == acl.TagOther, e.Tag == acl.TagUser && e.ID == uid:
			rights[e.Tag] = e.Rights
		case e.Tag == acl.TagOwningGroup && owningGroup, e.Tag == acl.TagGroup && slices.Contains(groups, e.ID):
			rights[acl.TagGroup] |= e.Rights
		}
	}
	for _, tag := range []acl.Tag{acl.TagUser, acl.TagGroup} {
		if digit, applies := rights[tag]; applies {
			return digit&rights[acl.TagMask]&right != 0
		}
	}
	return rights[acl.TagOther]&right != 0
}

func TestANarrowedACLIsTheWidestModeThatAdmitsNobodyNew(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	digit := func() acl.Digit { return acl.Digit(random.IntN(8) | random.IntN(8)) }
	for range 2000 {
		list := acl.Posix{
			{Tag: acl.TagOwner, Rights: digit()},
			{Tag: acl.TagOwningGroup, Rights: digit()},
			{Tag: acl.TagMask, Rights: digit()},
			{Tag: acl.TagOther, Rights: digit()},
		}
		for _, e := range []acl.PosixEntry{{Tag: acl.TagUser, ID: 1}, {Tag: acl.TagUser, ID: 2}, {Tag: acl.TagGroup, ID: 1}, {Tag: acl.TagGroup, ID: 2}} {
			e.Rights = digit()
			if random.IntN(2) == 0 {
				list = append(list, e)
			}
		}
		mode := narrowed(list)
		for _, right := range []acl.Digit{1, 2, 4} {
			for _, owningGroup := range []bool{false, true} {
				allHadIt := true
				for uid := range uint32(3) {
					for _, groups := range [][]uint32{nil, {1}, {2}, {1, 2}} {
						allHadIt = allHadIt && grants(list, right, uid, owningGroup, groups)
					}
				}
				if grants(mode, right, 0, owningGroup, nil) != allHadIt || mode[0] != list[0] {
					t.Fatalf("%v became %v", list, mode)
				}
			}
		}
	}
}
