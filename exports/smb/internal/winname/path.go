package winname

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// Path is a path as a client sends it (MS-FSCC, section 2.1.5), in stored names.
type Path struct {
	Names  []string
	Stream string
	// Data and Index mean that it ends in "::$DATA" or "::$INDEX_ALLOCATION", and so names a file or a directory.
	Data, Index bool
}

func split(units []uint16, at uint16) (parts [][]uint16) {
	for {
		i := slices.Index(units, at)
		if i < 0 {
			return append(parts, units)
		}
		parts = append(parts, units[:i])
		units = units[i+1:]
	}
}

func containsAny(units []uint16, characters string) bool {
	return slices.ContainsFunc(units, func(u uint16) bool {
		return u < utf8.RuneSelf && strings.IndexByte(characters, byte(u)) >= 0
	})
}

// Parse reads a path. Its ".." can go no higher than it has come down.
func Parse(wide []byte) (p Path, err error) {
	if len(wide)%2 != 0 {
		return p, packet.InvalidParameter
	}
	parts := split(packet.Units(wide), ':')
	if len(parts) > 1 {
		if err := p.parseStream(parts[1:]); err != nil {
			return p, err
		}
	}
	for i, unit := range parts[0] {
		if unit == '/' { // which some clients pass on from their programs
			parts[0][i] = '\\'
		}
	}
	for _, units := range split(parts[0], '\\') {
		switch name := Store(units); {
		case containsAny(units, "\"*<>?|") || slices.ContainsFunc(units, func(u uint16) bool { return u < 0x20 }):
			return p, packet.NameInvalid
		case name == ".." && len(p.Names) == 0:
			return p, packet.PathSyntaxBad
		case name == "..":
			p.Names = p.Names[:len(p.Names)-1]
		case name != "" && name != ".":
			p.Names = append(p.Names, name)
		}
	}
	return p, nil
}

func (p *Path) parseStream(parts [][]uint16) error {
	kind := "$DATA"
	p.Stream = Store(parts[0])
	if len(parts) == 2 {
		kind = strings.ToUpper(Store(parts[1]))
	}
	switch {
	case len(parts) > 2 || len(parts) == 1 && p.Stream == "" || containsAny(parts[0], "\x00/\\"):
		return packet.NameInvalid
	case kind == "$INDEX_ALLOCATION" && (p.Stream == "" || strings.EqualFold(p.Stream, "$I30")):
		p.Stream = ""
		p.Index = true
	case kind == "$DATA":
		p.Data = true
	default:
		return packet.NameInvalid
	}
	return nil
}
