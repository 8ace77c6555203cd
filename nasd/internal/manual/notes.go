package manual

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const notesFile = "nasd/internal/manual/notes.yaml"

//go:embed notes.yaml
var notesText []byte

// notes are texts by section and name. They remember which have been asked
// for, so that none outlives what it describes.
type notes struct {
	sections map[string]map[string]string
	used     map[string]bool // by noteKey
}

func noteKey(section, name string) string { return section + ": " + name }

func readNotes() (*notes, error) {
	n := &notes{used: map[string]bool{}}
	if err := yaml.Unmarshal(notesText, &n.sections); err != nil {
		return nil, fmt.Errorf("%s: %w", notesFile, err)
	}
	return n, nil
}

// amend returns the program's own words, after a note has replaced them or added to them.
func (n *notes) amend(section, name, own string) string {
	note, found := n.sections[section][name]
	if !found {
		return own
	}
	n.used[noteKey(section, name)] = true
	if addition, adds := strings.CutPrefix(note, "+"); adds {
		return own + addition
	}
	return note
}

func (n *notes) unused() (keys []string) {
	for section, names := range n.sections {
		for name := range names {
			if key := noteKey(section, name); !n.used[key] {
				keys = append(keys, key)
			}
		}
	}
	slices.Sort(keys)
	return keys
}
