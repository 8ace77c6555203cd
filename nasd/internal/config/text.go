package config

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Text decodes a stream to UTF-8 with no byte-order mark. It tells encodings apart as YAML 1.2,
// section 5.2, does: by that mark, or by the zero bytes of a first character that is ASCII.
func Text(stream io.Reader) io.Reader {
	in := bufio.NewReader(stream)
	raw, _ := in.Peek(4) // The next read fails in the same way.
	starts := func(mark string) bool { return bytes.HasPrefix(raw, []byte(mark)) }
	zeros := func(from, to int) bool { return len(raw) >= to && len(bytes.Trim(raw[from:to], "\x00")) == 0 }
	var wide encoding.Encoding
	switch {
	case starts("\x00\x00\xfe\xff") || zeros(0, 3):
		wide = utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case starts("\xff\xfe\x00\x00") || zeros(1, 4):
		wide = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xfe\xff") || zeros(0, 1):
		wide = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case starts("\xff\xfe") || zeros(1, 2):
		wide = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\ufeff"):
		_, _ = in.Discard(len("\ufeff")) // They are buffered.
		return in
	default:
		return in
	}
	return transform.NewReader(in, wide.NewDecoder())
}

// ToUTF8 is Text for a file that must be valid.
func ToUTF8(raw []byte) ([]byte, error) {
	text, err := io.ReadAll(Text(bytes.NewReader(raw)))
	for number, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d is not UTF-8; save the file as UTF-8 or UTF-16", number+1)
		}
	}
	return text, err
}
