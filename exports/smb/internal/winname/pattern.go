package winname

import (
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/internal/spelling"
)

// MaxPattern is the longest pattern, in bytes of UTF-16.
const MaxPattern = 2 * 255

// Pattern is an expression with the wildcards of MS-FSA, section 2.1.4.4.
type Pattern struct{ sent, composed expression }

// NewPattern reads one. An empty one matches everything.
func NewPattern(wide []byte) Pattern {
	units := packet.Units(wide)
	if text := packet.Narrow(wide); text == "" || text == "*.*" {
		units = []uint16{'*'}
	}
	return Pattern{units, compose(units)}
}

// Literal returns the stored name that the pattern is, if it has no wildcard.
func (p Pattern) Literal() (name string, is bool) {
	return Store(p.sent), !containsAny(p.sent, `*?<>"`)
}

// Matches reports whether a spelled name matches, in any case, as it is or once both are composed.
func (p Pattern) Matches(spelled []byte) bool {
	if len(p.sent) == 1 && p.sent[0] == '*' {
		return true
	}
	name := packet.Units(spelled)
	if p.sent.matches(name) {
		return true
	}
	return slices.ContainsFunc(name, func(unit uint16) bool { return unit >= utf8.RuneSelf }) && p.composed.matches(compose(name))
}

// compose gives NFC, so that '?' takes a letter with its accents. The case is changed in between,
// since some letters are precomposed in only one. The escape mark goes, as a name is also found without it.
func compose(units []uint16) []uint16 {
	var composed []rune
	rest, _ := cutMark(decodeUnits(units))
	for len(rest) > 0 {
		run := slices.IndexFunc(rest, isOpaque)
		if run < 0 {
			run = len(rest)
		}
		if run == 0 {
			composed = append(composed, rest[0])
			rest = rest[1:]
			continue
		}
		upper := spelling.Upper(norm.NFD.String(string(rest[:run])))
		composed = append(composed, []rune(norm.NFC.String(upper))...)
		rest = rest[run:]
	}
	return packet.Units(wide(composed))
}

// isOpaque reports whether a character must be kept as it is: half a pair, or a wildcard that a mark would join.
func isOpaque(r rune) bool { return utf16.IsSurrogate(r) || r == '<' || r == '>' }

type expression []uint16

// matches tracks every place in the expression at once, so none takes more than the product of the lengths.
func (p expression) matches(name []uint16) bool {
	lastDot := -1
	for i, unit := range name {
		if unit == '.' {
			lastDot = i
		}
	}
	at := make([]bool, len(p)+1)
	next := make([]bool, len(p)+1)
	at[0] = true
	for i := 0; ; i++ {
		end := i == len(name)
		dot := !end && name[i] == '.'
		for j, wild := range p {
			if !at[j] {
				continue
			}
			if wild == '*' || wild == '<' || wild == '>' && (dot || end) || wild == '"' && end {
				at[j+1] = true
			}
			switch {
			case end:
			case wild == '*' || wild == '<' && i != lastDot:
				next[j] = true
			case wild == '?', wild == '>' && !dot, wild == '"' && dot,
				unicode.ToUpper(rune(wild)) == unicode.ToUpper(rune(name[i])):
				next[j+1] = true
			}
		}
		if end {
			return at[len(p)]
		}
		at, next = next, at
		clear(next)
	}
}
