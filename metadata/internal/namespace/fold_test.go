package namespace

import (
	"hash/crc32"
	"testing"
	"unicode"
)

func TestNamesFoldAsOnWindows(t *testing.T) {
	for name, want := range map[string]string{
		"Read.me": "READ.ME", "straße": "STRAßE", "éσя": "ÉΣЯ", "ıſ": "ıſ", "\U00010428": "\U00010428", "caf\xe9": "CAF\xe9",
	} {
		if got := string(appendFolded(nil, name)); got != want {
			t.Errorf("%q folds to %q, want %q", name, got, want)
		}
	}
}

// If this fails, stored names can no longer be found: keep the old folding.
func TestTheFoldingNeverChanges(t *testing.T) {
	var all []byte
	for r := range rune(unicode.MaxRune) {
		all = appendFolded(all, string(r))
	}
	if sum := crc32.ChecksumIEEE(all); sum != 0x380d5df7 {
		t.Fatalf("the folding's checksum is %#x", sum)
	}
}
