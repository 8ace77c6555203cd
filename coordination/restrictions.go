package coordination

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/coordination/share"
)

// unset are the values with which an option does nothing. A later release's must mean that too.
var unset = []string{`null`, `false`, `0`, `""`, `[]`, `{}`}

// parseShare reads a share's record, and notes the options that this release would fail to enforce.
// It takes every option that it does not know for a restriction, unless the record calls it advisory.
func parseShare(key, text string) (shareRecord, error) {
	record, err := decode[shareRecord](key, text)
	if err != nil {
		return record, err
	}
	if !record.Squash.Known() {
		record.Unenforced = append(record.Unenforced, "squash")
	}
	if isKnown(text) {
		return record, nil
	}
	options, err := decode[object](key, text)
	for _, name := range slices.Sorted(maps.Keys(options)) {
		value := options[name]
		harmless := slices.Contains(record.Advisory, name) || slices.Contains(unset, string(value))
		if !harmless && !isKnown(encode(object{name: value})) {
			record.Unenforced = append(record.Unenforced, name)
		}
	}
	return record, err
}

// isKnown reports whether a share's record has only fields that this release has.
func isKnown(text string) bool {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(new(shareRecord)) == nil
}

// parseShares returns the shares that are in use, and those whose files are still to be deleted.
func (s Snapshot) parseShares() (inUse, removed []*share.Share, _ error) {
	for key, value := range s.Keys {
		if !strings.HasPrefix(key, sharesKey) {
			continue
		}
		record, err := parseShare(key, value)
		switch {
		case err != nil:
			return nil, nil, err
		case record.Removed:
			removed = append(removed, &record.Share)
		default:
			inUse = append(inUse, &record.Share)
		}
	}
	return inUse, removed, nil
}
