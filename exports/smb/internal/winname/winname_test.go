package winname

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/internal/spelling"
	"github.com/nasd-project/nasd/metadata"
)

// pieces are what the mapping treats apart, and their neighbours.
var pieces = []string{
	"a", ".", " ", ":", "\\", "*", "\x01", "é", "😀", "␛", "\ufffd", "\xe9", "\xb7", "\xef", "\x80", "\xed\xa0\x80", "\xed\xb0\x80",
	"\ue000", "\uf000", "\uf001", "\uf022", "\uf028", "\uf029", "\uf02f", "\uf03a", "\uf080", "\uf0b7", "\uf0c3", "\uf0a9", "\uf0ef", "\uf8ff",
}

// checkSpelling checks that a name's exact spelling is valid and leads back to it, which also makes it no other's.
func checkSpelling(t *testing.T, name string) {
	t.Helper()
	if name == "" || isDot(name) || len(name) > metadata.MaxName || strings.ContainsAny(name, "/\x00") {
		return
	}
	exact := Exact(name)
	text := packet.Narrow(exact)
	if p, err := Parse(exact); err != nil || !slices.Equal(p.Names, []string{name}) || !NewPattern(exact).Matches(exact) {
		t.Fatalf("%+q is spelled %+q, which is %+q, %v", name, text, p.Names, err)
	}
	if len(exact) > MaxPattern || strings.TrimRight(text, ". ") != text {
		t.Fatalf("%+q is spelled %+q, which Windows refuses", name, text)
	}
	if p, err := Parse(slices.Concat(packet.Wide("f:"), SpellStream(name))); err != nil || p.Stream != name {
		t.Fatalf("the stream %+q comes back as %+q, %v", name, p.Stream, err)
	}
	plain := Spell(name)
	if !spelling.Same(Store(packet.Units(plain)), name) {
		t.Fatalf("%+q is not found by %+q", name, packet.Narrow(plain))
	}
	if spellable.MatchString(name) && utf8.ValidString(name) && !escaped.MatchString(name) && packet.Narrow(plain) != name {
		t.Fatalf("%+q reads as %+q", name, packet.Narrow(plain))
	}
}

var (
	spellable = regexp.MustCompile(`^[^\x00-\x1f"*:<>?\\|]*[^\x00-\x1f"*:<>?\\|. ]$`)
	escaped   = regexp.MustCompile(`␛[\x{f080}-\x{f0ff}]`)
)

func TestEveryNameHasASpellingAndAValidOneIsItsOwn(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20000 {
		var name string
		for range 1 + random.IntN(5) {
			name += pieces[random.IntN(len(pieces))]
		}
		checkSpelling(t, name)
		if random.IntN(20) == 0 {
			checkSpelling(t, strings.Repeat("x", metadata.MaxName-len(name)-random.IntN(8))+name)
			checkSpelling(t, strings.Repeat(name, metadata.MaxName/len(name)))
		}
	}
	for r := rune(0xe000); r <= 0xf8ff; r++ {
		checkSpelling(t, string(r))
		checkSpelling(t, string(r)+"x")
	}
}

func TestNamesAreSpelledAsMacOSAndLinuxExpect(t *testing.T) {
	for name, want := range map[string]string{
		"\"*:<>?\\|\r": "\uf020\uf021\uf022\uf023\uf024\uf025\uf026\uf027\uf00d",
		"a. b ":        "a. b\uf028",
		"...":          "..\uf029",
		"\uf0b7 list":  "\uf0b7 list",
		"a\uf03ab":     "a\uf03ab", // a colon under mapchars
		"d\xe9j\xe0.c": "d␛\uf0e9j\uf0e0.c",
	} {
		if got := packet.Narrow(Spell(name)); got != want {
			t.Errorf("%+q is spelled %+q, want %+q", name, got, want)
		}
	}
}

func FuzzSpelling(f *testing.F) {
	for _, piece := range pieces {
		f.Add("x" + piece)
	}
	f.Fuzz(func(t *testing.T, name string) {
		checkSpelling(t, name)
		p, _ := Parse([]byte(name))
		if slices.ContainsFunc(p.Names, func(name string) bool { return isDot(name) || strings.ContainsAny(name, "/\x00") }) {
			t.Errorf("%+q is parsed as %+q", name, p.Names)
		}
		if len(name) <= MaxPattern {
			NewPattern([]byte(name)).Matches([]byte(name))
		}
	})
}

func TestWildcardsIgnoreHowANameIsComposed(t *testing.T) {
	for _, c := range []struct {
		pattern, name string
		matches       bool
	}{
		{"CAF\u00c9*", "cafe\u0301.txt", true},
		{"cafe\u0301*", "caf\u00e9.txt", true},
		{"caf?.txt", "cafe\u0301.txt", true},
		{"?\uae00*", "\u1112\u1161\u11ab\u1100\u1173\u11af", true},
		{"*\u1ec7*", "vi\u00ea\u0323t 😀", true},
		{"\u01f0<", "J\u030c", true},
		{"cafe*", "caf\u00e9", false},
		{"caf\u00e9*", "cafe", false},
	} {
		if NewPattern(packet.Wide(c.pattern)).Matches(Spell(c.name)) != c.matches {
			t.Errorf("%+q matching %+q is not %v", c.pattern, c.name, c.matches)
		}
	}
}

func TestWildcardsFollowWindows(t *testing.T) {
	for pattern, want := range map[string]string{
		"*.*": "a a.txt a.b.txt AB.TX", "*.TXT": "a.txt a.b.txt", "?": "a", "<.txt": "a.txt a.b.txt", "<": "a", `a>">>>`: "a a.txt AB.TX", `a"*`: "a a.txt a.b.txt",
		strings.Repeat("*a", 100) + "x": "",
	} {
		got := slices.DeleteFunc(strings.Fields("a a.txt a.b.txt AB.TX"), func(name string) bool { return !NewPattern(packet.Wide(pattern)).Matches(Spell(name)) })
		if strings.Join(got, " ") != want {
			t.Errorf("%s matches %v", pattern, got)
		}
	}
}
