package winname

import (
	"unicode"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// MaxPattern is the longest pattern, in bytes of UTF-16.
const MaxPattern = 2 * 255

// Pattern is an expression with the wildcards of MS-FSA, section 2.1.4.4.
type Pattern []uint16

// NewPattern reads one. An empty one matches everything.
func NewPattern(wide []byte) Pattern {
	if text := packet.Narrow(wide); text == "" || text == "*.*" {
		return Pattern{'*'}
	}
	return packet.Units(wide)
}

// Literal returns the stored name that the pattern is, if it has no wildcard.
func (p Pattern) Literal() (name string, is bool) { return Store(p), !containsAny(p, `*?<>"`) }

// Matches reports whether a spelled name matches, in any case. It tracks every
// place in the pattern at once, so no pattern takes more than the product of the lengths.
func (p Pattern) Matches(spelled []byte) bool {
	if len(p) == 1 && p[0] == '*' {
		return true
	}
	name := packet.Units(spelled)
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
