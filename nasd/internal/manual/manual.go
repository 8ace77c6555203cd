// Package manual writes the manual's reference from the program itself, and checks the
// links of all its pages. Only tests import it, so it is not in the binary.
//
// The words come from help texts and doc comments. notes.yaml has what those leave out.
//
// Locking: nothing is safe for concurrent use.
package manual

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/ops/admin"
)

// marker ends the part of a generated page that people write.
const marker = "<!-- `make docs` writes the rest of this page. -->\n"

// Program is all that the reference describes.
type Program struct {
	// Source is the root of the module.
	Source string
	Root   *cobra.Command
	// Outputs are the types that --json prints, by the path of their command.
	Outputs         map[string]reflect.Type
	NodeSettings    *pflag.FlagSet
	ClusterSettings []tuning.Setting
	Routes          []admin.Route
	Metrics         []Metric
}

// generator is one run over a Program. It gathers its errors, so that they can all be mended at once.
type generator struct {
	Program
	notes   *notes
	objects []reflect.Type // the structs that pages have linked to, in that order
	errs    []error
}

func (g *generator) failf(format string, args ...any) {
	g.errs = append(g.errs, fmt.Errorf(format, args...))
}

// Generate returns the generated part of each page of docs/reference, by its file's name.
func Generate(p Program) (map[string]string, error) {
	notes, err := readNotes()
	if err != nil {
		return nil, err
	}
	g := &generator{Program: p, notes: notes}
	pages := map[string]string{
		"commands.md":         g.commands(),
		nodeSettingsPage:      g.nodeSettings(),
		"cluster-settings.md": g.clusterSettings(),
		"routes.md":           g.routes(),
		"metrics.md":          g.metrics(),
	}
	// This page is last, because it has the objects that the others link to.
	pages[jsonPage] = g.jsonObjects()
	for _, key := range notes.unused() {
		g.failf("%s has %q, which the program does not", notesFile, key)
	}
	return pages, errors.Join(g.errs...)
}

// Refresh returns a page with its generated part replaced.
func Refresh(page, generated string) (string, error) {
	introduction, _, found := strings.Cut(page, marker)
	if !found {
		return "", fmt.Errorf("it lacks the line %q", marker)
	}
	return introduction + marker + "\n" + strings.TrimSpace(generated) + "\n", nil
}
