package spelling

import (
	"hash/crc32"
	"strings"
	"testing"
	"unicode"
)

func TestNamesFoldAsOnWindows(t *testing.T) {
	for name, want := range map[string]string{
		"Read.me": "READ.ME", "straße": "STRAßE", "éσя": "ÉΣЯ", "ıſ": "ıſ", "\U00010428": "\U00010428", "caf\xe9": "CAF\xe9",
	} {
		if got := string(AppendFolded(nil, name)); got != want {
			t.Errorf("%q folds to %q, want %q", name, got, want)
		}
	}
}

// If this fails, stored names can no longer be found: keep the old folding.
func TestTheFoldingNeverChanges(t *testing.T) {
	var all []byte
	for r := range rune(unicode.MaxRune) {
		all = AppendFolded(all, string(r))
	}
	if sum := crc32.ChecksumIEEE(all); sum != 0x380d5df7 {
		t.Fatalf("the folding's checksum is %#x", sum)
	}
}

// If this fails, replicas that were built with different versions of Go may diverge.
func TestUpperCaseAndDecompositionNeverChange(t *testing.T) {
	var all []rune
	for r := range rune(unicode.MaxRune) {
		all = append(all, r)
	}
	text := string(all) + "\xff"
	if unicode.Version == "15.0.0" && Upper(text) != strings.ToUpper(text) {
		t.Error("Upper is not what the first release used")
	}
	got := [2]uint32{crc32.ChecksumIEEE([]byte(Upper(text))), crc32.ChecksumIEEE([]byte(Decompose(text)))}
	if got != [2]uint32{0x4eaed1cf, 0xeb8f3238} {
		t.Errorf("the checksums are %#x", got)
	}
}
