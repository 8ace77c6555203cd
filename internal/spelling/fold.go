package spelling

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/rangetable"
)

// Folded names are part of keys, so the folding must never change. Unicode
// promises that two assigned characters stay a case pair, or not one, for ever.
// Folding only the pairs of one old version is therefore the same in every Go.
var foldable = rangetable.Assigned("5.2.0")

// AppendFolded appends name in upper case. As on Windows, only characters of
// the Basic Multilingual Plane have case. Bytes that are not UTF-8 are kept.
func AppendFolded(b []byte, name string) []byte {
	for len(name) > 0 {
		r, size := utf8.DecodeRuneInString(name)
		if upper := fold(r); upper != r {
			b = utf8.AppendRune(b, upper)
		} else {
			b = append(b, name[:size]...)
		}
		name = name[size:]
	}
	return b
}

func fold(r rune) rune {
	upper := unicode.ToUpper(r)
	if upper == r || r < utf8.RuneSelf {
		return upper
	}
	if r > 0xffff || unicode.ToLower(upper) != r || !unicode.Is(foldable, r) || !unicode.Is(foldable, upper) {
		return r
	}
	return upper
}

// Upper is what strings.ToUpper gave with Unicode 15.0. It has more pairs than the folding of names.
func Upper(text string) string {
	return strings.Map(func(r rune) rune {
		if upper := unicode.ToUpper(r); upper < utf8.RuneSelf || known(r) && known(upper) {
			return upper
		}
		return r
	}, text)
}
