package winname

import (
	"unicode/utf16"
	"unicode/utf8"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// Windows allows half a surrogate pair in a name. It is stored as the three bytes that UTF-8 would
// give it, and is a character here.

const firstLowSurrogate = 0xdc00

// characters splits a stored name. A stray byte, which is part of no character, comes negated.
func characters(name string) []rune {
	chars := make([]rune, 0, len(name))
	afterHigh := false
	for name != "" {
		r, size := utf8.DecodeRuneInString(name)
		half := leadingSurrogate(name)
		switch {
		case half != 0 && (half < firstLowSurrogate || !afterHigh): // Two halves would read as one character.
			r, size = half, 3
		case r == utf8.RuneError && size == 1:
			r = -rune(name[0])
		}
		chars = append(chars, r)
		name = name[size:]
		afterHigh = utf16.IsSurrogate(r) && r < firstLowSurrogate
	}
	return chars
}

func isStray(r rune) bool { return r < 0 }

// leadingSurrogate returns the half of a pair that starts a name, or zero.
func leadingSurrogate(name string) rune {
	if len(name) < 3 || name[0] != 0xed || name[1]&0xe0 != 0xa0 || name[2]&0xc0 != 0x80 {
		return 0
	}
	return 0xd000 | rune(name[1]&0x3f)<<6 | rune(name[2]&0x3f)
}

func appendCharacter(name []byte, r rune) []byte {
	if utf16.IsSurrogate(r) {
		return append(name, 0xed, 0x80|byte(r>>6&0x3f), 0x80|byte(r&0x3f))
	}
	return utf8.AppendRune(name, r)
}

// decodeUnits is utf16.Decode, but keeps half a pair.
func decodeUnits(units []uint16) []rune {
	chars := make([]rune, 0, len(units))
	for _, unit := range units {
		r := rune(unit)
		last := len(chars) - 1
		if last >= 0 && utf16.DecodeRune(chars[last], r) != utf8.RuneError {
			chars[last] = utf16.DecodeRune(chars[last], r)
		} else {
			chars = append(chars, r)
		}
	}
	return chars
}

// wide reverses decodeUnits.
func wide(chars []rune) []byte {
	w := packet.Writer{Bytes: make([]byte, 0, 2*len(chars))}
	for _, r := range chars {
		if high, low := utf16.EncodeRune(r); high != utf8.RuneError {
			w.U16(uint16(high), uint16(low))
		} else {
			w.U16(uint16(r))
		}
	}
	return w.Bytes
}
