package tuning

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// ParseSize reads a number of bytes as people type it, such as 20MiB, 1.5T or 10 GB.
func ParseSize(text string, least, most uint64) (uint64, error) {
	bytes, err := humanize.ParseBytes(strings.TrimSpace(text))
	switch {
	// The library drops commas, which would make 1,5G ten times what was meant.
	case err != nil || strings.Contains(text, ","):
		return 0, fmt.Errorf("%q is not a size; write it like 256MiB or 1.5GB", text)
	case bytes < least || bytes > most:
		return 0, fmt.Errorf("%q is out of range; give between %s and %s", text, humanize.IBytes(least), humanize.IBytes(most))
	}
	return bytes, nil
}

// FormatSize writes a size that ParseSize reads back exactly.
func FormatSize(bytes uint64) string {
	if text := strings.NewReplacer(" ", "", ".0 ", "").Replace(humanize.IBytes(bytes)); bytes > 0 {
		if exact, _ := humanize.ParseBytes(text); exact == bytes {
			return text
		}
	}
	return strconv.FormatUint(bytes, 10)
}
