package integration

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

// A header may declare what its condition tests. Anything else that it does is easily missed, and gets a line of its own.
func TestNoIfOrSwitchHidesAStatement(t *testing.T) {
	files := token.NewFileSet()
	rig.Check(t, filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == "bin" || path != ".." && strings.HasPrefix(entry.Name(), ".")) {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, ".go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for n := range ast.Preorder(file) {
			first := headerStatement(n)
			assignment, assigns := first.(*ast.AssignStmt)
			if first != nil && (!assigns || assignment.Tok != token.DEFINE) {
				t.Errorf("%v: move this statement out of the header", files.Position(first.Pos()))
			}
		}
		return nil
	}))
}

func headerStatement(n ast.Node) ast.Stmt {
	switch n := n.(type) {
	case *ast.IfStmt:
		return n.Init
	case *ast.SwitchStmt:
		return n.Init
	case *ast.TypeSwitchStmt:
		return n.Init
	}
	return nil
}
