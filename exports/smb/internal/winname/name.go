// Package winname translates between stored names, which are any bytes, and the names that Windows can spell.
//
// A name in UTF-8 is the same string in both, but for what Windows forbids. That becomes
// a private-use stand-in, as it does in the SMB clients of macOS and Linux.
//
// A byte that is not UTF-8 has a stand-in too, but those are also symbols that people put in names, such as
// Word's bullet U+F0B7. So they stand for bytes only in an escaped name, which has a mark before the first.
//
// Every stored name has an Exact spelling that leads back to it, and is no other's.
package winname

import (
	"regexp"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/internal/spelling"
	"github.com/nasd-project/nasd/metadata"
)

// escapeMark is an ordinary character, since macOS and cifs cannot send back half a surrogate pair.
const escapeMark = '␛'

// standInPrefix begins the UTF-8 of every forbidden character's stand-in.
const standInPrefix = "\xef\x80"

// Spell returns a stored name in UTF-16. It is Exact unless the name is Ambiguous.
func Spell(name string) []byte {
	if !spelling.Varies(name) || isDot(name) {
		return packet.Wide(name)
	}
	chars := characters(name)
	if needsEscape(chars) {
		return wide(escape(chars))
	}
	return wide(withStandIns(chars))
}

// Ambiguous reports whether a name is spelled like another, because it holds the very stand-in
// of a forbidden character. Clients expect to see it so, and it is found by that spelling unless the other is there.
func Ambiguous(name string) bool {
	return strings.Contains(name, standInPrefix) && Store(packet.Units(Spell(name))) != name
}

// Exact is Spell, but escapes an ambiguous name.
func Exact(name string) []byte {
	if Ambiguous(name) {
		return wide(escape(characters(name)))
	}
	return Spell(name)
}

// Store reverses Exact.
func Store(units []uint16) string {
	chars, marked := cutMark(decodeUnits(units))
	if name := join(chars, false); !marked && len(name) <= metadata.MaxName {
		return name
	}
	return join(chars, true)
}

func isDot(name string) bool { return name == "." || name == ".." }

func isByteStandIn(r rune) bool {
	_, is := spelling.StandsForByte(r)
	return is
}

// markIn returns the place of the mark that makes a spelling an escaped one, or -1.
func markIn(chars []rune) int {
	if first := slices.IndexFunc(chars, isByteStandIn); first > 0 && chars[first-1] == escapeMark {
		return first - 1
	}
	return -1
}

func cutMark(chars []rune) (rest []rune, marked bool) {
	mark := markIn(chars)
	if mark < 0 {
		return chars, false
	}
	return slices.Delete(chars, mark, mark+1), true
}

func needsEscape(chars []rune) bool { return slices.ContainsFunc(chars, isStray) || markIn(chars) >= 0 }

func withStandIns(chars []rune) []rune {
	for i, r := range chars {
		chars[i], _ = spelling.StandIn(r, i == len(chars)-1)
	}
	return chars
}

// escape spells stray bytes by their stand-ins, and likewise the bytes of each character that Store would take for something else.
func escape(chars []rune) (escaped []rune) {
	for i, r := range chars {
		_, isStandIn := spelling.StandsFor(r, i == len(chars)-1)
		switch {
		case isStray(r):
			escaped = append(escaped, spelling.ByteStandIn(byte(-r)))
		case isStandIn || isByteStandIn(r) || r == escapeMark:
			for _, b := range []byte(string(r)) {
				escaped = append(escaped, spelling.ByteStandIn(b))
			}
		default:
			escaped = append(escaped, r)
		}
	}
	escaped = withStandIns(escaped)
	if len(join(escaped, false)) > metadata.MaxName {
		return escaped // It cannot be taken as it stands, and may have no room for the mark.
	}
	return slices.Insert(escaped, slices.IndexFunc(escaped, isByteStandIn), escapeMark)
}

// join returns the name that a spelling without a mark stands for.
func join(chars []rune, escaped bool) string {
	name := make([]byte, 0, len(chars))
	for i, r := range chars {
		r, _ = spelling.StandsFor(r, i == len(chars)-1)
		if b, is := spelling.StandsForByte(r); is && escaped {
			name = append(name, b)
		} else {
			name = appendCharacter(name, r)
		}
	}
	if isDot(string(name)) {
		return string(chars) // A stand-in never makes a name of the directory or its parent.
	}
	return string(name)
}

// SpellPath joins names with backslashes.
func SpellPath(names []string) (path []byte) {
	for i, name := range names {
		if i > 0 {
			path = append(path, '\\', 0)
		}
		path = append(path, Spell(name)...)
	}
	return path
}

// IsShort reports whether a name fits the 8.3 form.
func IsShort(name string) bool { return shortName.MatchString(name) }

var shortName = regexp.MustCompile(`^[\w$%'@~!(){}^#&-]{1,8}(\.[\w$%'@~!(){}^#&-]{1,3})?$`)

// SpellStream is Spell for the name of a stream, in which Windows forbids less.
func SpellStream(name string) []byte {
	chars := decodeUnits(packet.Units(Exact(name)))
	for i, standIn := range chars {
		if r, _ := spelling.StandsFor(standIn, i == len(chars)-1); r != ':' && r != '\\' {
			chars[i] = r
		}
	}
	if isDot(string(chars)) {
		return Exact(name)
	}
	return wide(chars)
}
