package spelling

import (
	"iter"
	"slices"
	"strings"
	"sync"
)

// maxProbes ends a search in an index that was filled with near misses on purpose.
const maxProbes = 4096

// Search yields the folded spellings of a name that begin some key of an index.
//
// A name with n accents has at least 2^n spellings, so Search builds them a character at a time,
// and drops each as soon as no key begins with it.
// A run of stray bytes may happen to be a character, so the caller must check what it finds with Same.
func Search(name string, probe func(prefix []byte) bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		s := search{probe: probe, yield: yield}
		s.extend(nil, foldedParts(name))
	}
}

type search struct {
	probe, yield func([]byte) bool
	probes       int
}

// extend tries each way to spell the rest of the parts after a prefix. It reports whether to go on.
func (s *search) extend(prefix []byte, rest []rune) bool {
	if len(rest) == 0 {
		return s.yield(prefix)
	}
	choices := appendChoices(nil, "", rest)
	choices = appendStandIns(choices, rest)
	slices.SortFunc(choices, func(a, b choice) int { return strings.Compare(a.text, b.text) })
	for _, c := range choices {
		s.probes++
		if s.probes > maxProbes {
			return false
		}
		longer := slices.Concat(prefix, []byte(c.text))
		if s.probe(longer) && !s.extend(longer, c.rest) {
			return false
		}
	}
	return true
}

// choice is a character that may come next in a spelling, and the parts that it leaves.
type choice struct {
	text string
	rest []rune
}

// appendChoices adds each character that is made of the taken parts and one or more of the rest.
func appendChoices(choices []choice, taken string, rest []rune) []choice {
	for part, left := range nextParts(rest) {
		if taken == "" {
			choices = append(choices, choice{string(part), left})
		}
		parts := taken + string(part)
		wholes, begun := composites()[parts]
		for _, whole := range wholes {
			choices = append(choices, choice{string(whole), left})
		}
		if begun {
			choices = appendChoices(choices, parts, left)
		}
	}
	return choices
}

// nextParts yields each part that may come first, and the others. Marks of
// different classes may be written in any order, but none passes a letter.
func nextParts(parts []rune) iter.Seq2[rune, []rune] {
	return func(yield func(rune, []rune) bool) {
		if len(parts) == 0 || !yield(parts[0], parts[1:]) {
			return
		}
		marks := leadingMarks(parts)
		for i := 1; i < marks; i++ {
			if class(parts[i]) != class(parts[i-1]) && !yield(parts[i], slices.Concat(parts[:i], parts[i+1:])) {
				return
			}
		}
	}
}

// appendStandIns adds the stand-in of the next part, or the byte that it stands for.
func appendStandIns(choices []choice, rest []rune) []choice {
	if standIn, needed := StandIn(rest[0], len(rest) == 1); needed {
		return append(choices, choice{string(standIn), rest[1:]})
	}
	if b, is := StandsForByte(rest[0]); is {
		return append(choices, choice{string([]byte{b}), rest[1:]})
	}
	return choices
}

// lastComposite is the highest character that has a canonical decomposition.
const lastComposite = 0x2fa1d

// composites has the folded characters that decompose, by their folded parts. The beginnings of those are keys too.
var composites = sync.OnceValue(func() map[string][]rune {
	byParts := map[string][]rune{}
	for r := range rune(lastComposite + 1) {
		if fold(r) != r || !known(r) || partsOf(r) == string(r) {
			continue
		}
		parts := foldedParts(string(r))
		for n := 1; n < len(parts); n++ {
			if begun := string(parts[:n]); byParts[begun] == nil {
				byParts[begun] = []rune{}
			}
		}
		byParts[string(parts)] = append(byParts[string(parts)], r)
	}
	return byParts
})
