// Package winname translates between stored names, which are any bytes, and the
// names that Windows can spell. Every stored name has a spelling that leads back to it.
//
// What Windows forbids becomes a private-use character, as it does in the SMB
// clients of macOS and Linux. So does each byte that is not UTF-8.
package winname

import (
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

const (
	private = 0xf000
	// The forbidden characters map to private+0x20 and up. The last two are forbidden only at the end of a name.
	forbidden = "\"*:<>?\\| ."
	anywhere  = len(forbidden) - 2
)

// stored returns the byte that a unit stands for, if it stands for one.
func stored(unit rune, last bool) (b byte, is bool) {
	switch low := int(unit - private); {
	case low > 0 && low < 0x20, low >= 0x80 && low <= 0xff:
		return byte(low), true
	case low >= 0x20 && low < 0x20+anywhere, last && low >= 0x20 && low < 0x20+len(forbidden):
		return forbidden[low-0x20], true
	}
	return 0, false
}

// Spell returns a stored name in UTF-16.
func Spell(name string) []byte {
	w := packet.Writer{Bytes: make([]byte, 0, 2*len(name))}
	if name == "." || name == ".." {
		return packet.Wide(name)
	}
	afterHigh := false // The last unit was the high half of a surrogate pair.
	for name != "" {
		r, size := utf8.DecodeRuneInString(name)
		lone := loneSurrogate(name)
		_, ambiguous := stored(r, size == len(name))
		i := strings.IndexRune(forbidden, r)
		switch {
		case lone != 0 && (lone < 0xdc00 || !afterHigh):
			r = lone
			size = 3
			w.U16(uint16(r))
		case r < 0x20 || r == utf8.RuneError && size == 1 || ambiguous:
			r = 0
			size = 1
			w.U16(private + uint16(name[0]))
		case i >= 0 && (i < anywhere || len(name) == 1):
			w.U16(private + 0x20 + uint16(i))
		default:
			w.U16(utf16.AppendRune(make([]uint16, 0, 2), r)...)
		}
		name = name[size:]
		afterHigh = r >= 0xd800 && r < 0xdc00
	}
	return w.Bytes
}

// loneSurrogate returns the half of a pair that starts a name, or zero. Windows allows those.
func loneSurrogate(name string) rune {
	if len(name) < 3 || name[0] != 0xed || name[1]&0xe0 != 0xa0 || name[2]&0xc0 != 0x80 {
		return 0
	}
	return 0xd000 | rune(name[1]&0x3f)<<6 | rune(name[2]&0x3f)
}

// Store reverses Spell.
func Store(units []uint16) string {
	name := make([]byte, 0, len(units))
	for i := 0; i < len(units); i++ {
		r := rune(units[i])
		b, is := stored(r, i == len(units)-1)
		switch {
		case is:
			name = append(name, b)
		case !utf16.IsSurrogate(r):
			name = utf8.AppendRune(name, r)
		case i+1 < len(units) && utf16.DecodeRune(r, rune(units[i+1])) != utf8.RuneError:
			name = utf8.AppendRune(name, utf16.DecodeRune(r, rune(units[i+1])))
			i++
		default:
			name = append(name, 0xed, 0x80|byte(r>>6&0x3f), 0x80|byte(r&0x3f))
		}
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
	units := packet.Units(Spell(name))
	var w packet.Writer
	for i, unit := range units {
		if b, is := stored(rune(unit), i == len(units)-1); is && b < utf8.RuneSelf && b != ':' && b != '\\' {
			unit = uint16(b)
		}
		w.U16(unit)
	}
	return w.Bytes
}
