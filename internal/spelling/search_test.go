package spelling

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// index is folded names, as a directory's keys are.
type index struct {
	keys   []string
	probes int
}

func folded(name string) string { return string(AppendFolded(nil, name)) }

func newIndex(names ...string) *index {
	x := new(index)
	for _, name := range names {
		x.keys = append(x.keys, folded(name))
	}
	slices.Sort(x.keys)
	x.keys = slices.Compact(x.keys)
	return x
}

func (x *index) find(name string) (found []string) {
	for spelled := range Search(name, func(prefix []byte) bool {
		x.probes++
		i, _ := slices.BinarySearch(x.keys, string(prefix))
		return i < len(x.keys) && strings.HasPrefix(x.keys[i], string(prefix))
	}) {
		if _, there := slices.BinarySearch(x.keys, string(spelled)); there && Same(string(spelled), name) {
			found = append(found, string(spelled))
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func TestWhichNamesAreTheSame(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"caf\u00e9", "CAFE\u0301", true},
		{"\u1ec7", "e\u0302\u0323", true},
		{"\u1ec7", "\u00ea\u0323", true},
		{"\ud55c", "\ud558\u11ab", true},
		{"\u01f0", "J\u030c", true},
		{"\u212b", "\u00e5", true},
		{"a:b.", "a\uf022b\uf029", true},
		{"\xb7 list", "\uf0b7 list", true},
		{"cafe", "caf\u00e9", false},
		{"e\u0301\u0302", "e\u0302\u0301", false},
		{"\ufb01", "fi", false},
		{"\u212a", "K", false},
		{"a.b", "a\uf029b", false},
		{"\u00c9", "\uf0c3\uf089", false},
	} {
		found := [2]bool{newIndex(c.a).find(c.b) != nil, newIndex(c.b).find(c.a) != nil}
		if Same(c.a, c.b) != c.same || found != [2]bool{c.same, c.same} {
			t.Errorf("%+q and %+q: same is %v, and found is %v", c.a, c.b, Same(c.a, c.b), found)
		}
	}
}

func TestEveryCharacterIsFoundByItsParts(t *testing.T) {
	for r := range rune(unicode.MaxRune) {
		whole := string(r)
		if !known(r) || isIdeograph(r) {
			continue
		}
		if !Same(whole, folded(whole)) {
			t.Errorf("%U and its upper case have different parts", r)
		}
		if parts := norm.NFD.String(whole); parts != whole && len(parts) > 1 && newIndex(whole).find(parts) == nil {
			t.Errorf("%U is not found", r)
		}
	}
}

func TestSearchFindsWhatAScanWould(t *testing.T) {
	pieces := []string{
		"e", "E", "\u00e9", "\u00ca", "\u1ec7", "\u1eb9", "\u0301", "\u0302", "\u0323", "\u0344", "\u0308", "<", "\u0338", "\u226e", "\uf023",
		"\u1112", "\u1161", "\u11ab", "\ud558", "\ud55c", ".", "\uf029", "\xef", "\uf0ef", "\xb7", "\uf0b7",
	}
	random := rand.New(rand.NewPCG(1, 2))
	names := make([]string, 20000)
	for i := range names {
		for range 1 + random.IntN(4) {
			names[i] += pieces[random.IntN(len(pieces))]
		}
	}
	x := newIndex(names...)
	classes := map[string][]string{}
	for _, key := range x.keys {
		parts := string(foldedParts(key))
		classes[parts] = append(classes[parts], key)
	}
	for _, name := range names[:3000] {
		want := classes[string(foldedParts(name))]
		if got := x.find(name); !slices.Equal(got, want) || len(want) > 1 && !Varies(name) {
			t.Fatalf("%+q finds %+q, want %+q", name, got, want)
		}
	}
}

func TestTheCostOfASearchFollowsTheNameAndNotTheIndex(t *testing.T) {
	accents := strings.Repeat("\u00e9", 80)
	names := []string{norm.NFD.String(accents)}
	for i := range 20000 {
		names = append(names, fmt.Sprint(accents, i), string(rune(0x4e00+i)))
	}
	x := newIndex(names...)
	if found := x.find(accents + "x"); found != nil || x.probes > 8*80 {
		t.Errorf("a miss found %q in %d probes", found, x.probes)
	}
	if x.find(accents) == nil {
		t.Error("the longest name is not found")
	}

	probes := 0
	for range Search(accents, func([]byte) bool { probes++; return true }) {
	}
	if probes != maxProbes {
		t.Errorf("an index with every spelling took %d probes", probes)
	}
}

func FuzzSearch(f *testing.F) {
	f.Add("Vi\u1ec7t \ud55c:\xe9.")
	f.Fuzz(func(t *testing.T, name string) {
		if len(name) > 64 {
			return
		}
		if other := Decompose(name); newIndex(name).find(other) == nil || newIndex(other).find(name) == nil {
			t.Errorf("%+q and %+q do not find each other", name, other)
		}
	})
}
