package winname

import (
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

func FuzzSpelling(f *testing.F) {
	for _, name := range []string{"plain", "a:b", "dot.", " ", "caf\xe9", "\uf022", "x\uf029", "\uf029x", "\xed\xa0\x80\xed\xb0\x80", "😀", "\x01\\"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		_, _ = Parse([]byte(name))
		if name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
			return
		}
		spelled := Spell(name)
		if p, err := Parse(spelled); err != nil || !slices.Equal(p.Names, []string{name}) || !NewPattern(spelled).Matches(spelled) {
			t.Errorf("%q is spelled %q, which is %q, %v", name, packet.Narrow(spelled), p.Names, err)
		}
	})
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
