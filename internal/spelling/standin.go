package spelling

import (
	"strings"
	"unicode/utf8"
)

// The stand-ins are those of Services for Macintosh, which macOS and Linux's cifs send and expect.
// A control character is added to private, and so is a byte that is not UTF-8.
const (
	private = 0xf000
	// These have the stand-ins from private+' ' up. The last two are forbidden only at the end of a name.
	forbidden = "\"*:<>?\\| ."
	anywhere  = len(forbidden) - 2
)

func forbiddenAt(last bool) string {
	if last {
		return forbidden
	}
	return forbidden[:anywhere]
}

// StandIn returns the stand-in of a character that Windows forbids, which may depend on its being a name's last.
func StandIn(r rune, last bool) (standIn rune, needed bool) {
	if r > 0 && r < ' ' {
		return private + r, true
	}
	if r >= utf8.RuneSelf {
		return r, false
	}
	if i := strings.IndexByte(forbiddenAt(last), byte(r)); i >= 0 {
		return private + ' ' + rune(i), true
	}
	return r, false
}

// StandsFor reverses StandIn.
func StandsFor(standIn rune, last bool) (r rune, is bool) {
	switch low := standIn - private; {
	case low > 0 && low < ' ':
		return low, true
	case low >= ' ' && int(low-' ') < len(forbiddenAt(last)):
		return rune(forbidden[low-' ']), true
	}
	return standIn, false
}

// ByteStandIn returns the stand-in of a byte from 0x80 up.
func ByteStandIn(b byte) rune { return private + rune(b) }

// StandsForByte reverses ByteStandIn.
func StandsForByte(standIn rune) (b byte, is bool) {
	return byte(standIn), standIn >= private+utf8.RuneSelf && standIn <= private+0xff
}
