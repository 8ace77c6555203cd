package integration

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestImportsRunOneWay(t *testing.T) {
	heights := map[string]int{"internal": 0, "coordination": 1, "dataplane": 2, "metadata": 2, "exports": 3, "ops": 4, "nasd": 5, "integration": 6}
	for area, height := range heights {
		rig.Check(t, filepath.WalkDir("../"+area, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
			if err != nil {
				return err
			}
			for _, spec := range file.Imports {
				rest, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), "github.com/nasd-project/nasd/")
				if other, _, _ := strings.Cut(rest, "/"); ours && other != area && heights[other] >= height {
					t.Errorf("%s imports %s, which is not below it", path, rest)
				}
			}
			return nil
		}))
	}
}
