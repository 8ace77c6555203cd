package spelling

import (
	"cmp"
	"slices"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/unicode/rangetable"
)

// Unicode promises never to change the decomposition or the combining class of an assigned
// character. One that came after this version is taken to have neither.
var assigned = rangetable.Assigned("15.0.0")

func known(r rune) bool { return unicode.Is(assigned, r) }

// class returns the combining class of a mark, and zero for a letter.
func class(r rune) uint8 {
	if r < utf8.RuneSelf || !known(r) {
		return 0
	}
	return norm.NFD.PropertiesString(string(r)).CCC()
}

// partsOf returns a character's canonical decomposition. The three that decompose to plain
// ASCII, such as the Kelvin sign, are left whole, so that an ASCII name needs no search. So are
// the ideographs, whose variants tell people's names apart, and which macOS leaves alone too.
func partsOf(r rune) string {
	whole := string(r)
	if r < utf8.RuneSelf || !known(r) || isIdeograph(r) {
		return whole
	}
	if parts := norm.NFD.String(whole); len(parts) > 1 {
		return parts
	}
	return whole
}

// isIdeograph reports whether r is in one of the two blocks of CJK compatibility ideographs.
func isIdeograph(r rune) bool { return r >= 0xf900 && r <= 0xfaff || r >= 0x2f800 && r <= 0x2fa1f }

// Decompose returns the one form that all spellings of a name share, if they are in the same case.
// It is NFD, with each forbidden character as itself and each stray byte as its stand-in.
func Decompose(name string) string { return string(decompose(name)) }

func decompose(name string) []rune {
	parts := make([]rune, 0, len(name))
	for name != "" {
		r, size := utf8.DecodeRuneInString(name)
		if r == utf8.RuneError && size == 1 {
			r = ByteStandIn(name[0])
		}
		name = name[size:]
		r, _ = StandsFor(r, name == "")
		for _, part := range partsOf(r) {
			parts = append(parts, part)
		}
	}
	for rest := parts; len(rest) > 0; {
		marks := rest[:leadingMarks(rest)]
		slices.SortStableFunc(marks, func(a, b rune) int { return cmp.Compare(class(a), class(b)) })
		rest = rest[max(len(marks), 1):]
	}
	return parts
}

func leadingMarks(parts []rune) (count int) {
	for count < len(parts) && class(parts[count]) != 0 {
		count++
	}
	return count
}

// foldedParts is decompose in upper case.
func foldedParts(name string) []rune {
	parts := decompose(name)
	for i, part := range parts {
		parts[i] = fold(part)
	}
	return parts
}

// Same reports whether two names are spellings of one, in any case.
func Same(a, b string) bool { return slices.Equal(foldedParts(a), foldedParts(b)) }

// Varies reports whether a name may have spellings that differ from it in more than case.
func Varies(name string) bool {
	for i := range len(name) {
		if _, needed := StandIn(rune(name[i]), i == len(name)-1); needed || name[i] >= utf8.RuneSelf {
			return true
		}
	}
	return false
}
