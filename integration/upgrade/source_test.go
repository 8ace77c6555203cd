//go:build upgrade

package upgrade

import (
	"encoding/json"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

// source is the packages of the module that make up the program, with their types.
type source struct {
	types.Info
	files     map[string][]*ast.File // by the package's directory in the module
	functions map[types.Object]*ast.FuncDecl
}

func loadSource(t *testing.T, dir string) *source {
	t.Helper()
	code := &source{files: map[string][]*ast.File{}, functions: map[types.Object]*ast.FuncDecl{}}
	code.Types = map[ast.Expr]types.TypeAndValue{}
	code.Instances = map[*ast.Ident]types.Instance{}
	code.Defs = map[*ast.Ident]types.Object{}
	code.Uses = map[*ast.Ident]types.Object{}

	positions := token.NewFileSet()
	compiled := map[string]string{}
	checker := types.Config{Importer: importer.ForCompiler(positions, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(compiled[path])
	})}
	// Each package is listed after those that it imports.
	listing := runIn(t, dir, "go", "list", "-buildvcs=false", "-deps", "-export", "-json=ImportPath,Dir,GoFiles,Export", "./nasd")
	packages := json.NewDecoder(strings.NewReader(listing))
	for packages.More() {
		var p struct {
			ImportPath, Dir, Export string
			GoFiles                 []string
		}
		rig.Check(t, packages.Decode(&p))
		compiled[p.ImportPath] = p.Export
		inModule, ours := strings.CutPrefix(p.ImportPath, module+"/")
		if !ours {
			continue
		}
		for _, name := range p.GoFiles {
			file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
			rig.Check(t, err)
			code.files[inModule] = append(code.files[inModule], file)
		}
		_, err := checker.Check(p.ImportPath, positions, code.files[inModule], &code.Info)
		rig.Check(t, err)
	}
	for function := range nodes[*ast.FuncDecl](code, "") {
		code.functions[code.Defs[function.Name]] = function
	}
	return code
}

// nodes yields every node of a kind in the packages whose directories have a prefix.
func nodes[N ast.Node](code *source, prefix string) iter.Seq[N] {
	return func(yield func(N) bool) {
		for dir, files := range code.files {
			if !strings.HasPrefix(dir, prefix) {
				continue
			}
			for _, file := range files {
				for node := range within[N](file) {
					if !yield(node) {
						return
					}
				}
			}
		}
	}
}

// within yields every node of a kind at or below another.
func within[N ast.Node](root ast.Node) iter.Seq[N] {
	return func(yield func(N) bool) {
		for node := range ast.Preorder(root) {
			if wanted, is := node.(N); is && !yield(wanted) {
				return
			}
		}
	}
}

// text returns the value of a constant string, and "" for any other expression.
func (code *source) text(e ast.Expr) string {
	if value := code.Types[e].Value; value != nil && value.Kind() == constant.String {
		return constant.StringVal(value)
	}
	return ""
}

// callee returns the name of the function that is called, or nil if it has none.
func callee(call *ast.CallExpr) *ast.Ident {
	function := call.Fun
	if instance, is := function.(*ast.IndexExpr); is {
		function = instance.X
	}
	if qualified, is := function.(*ast.SelectorExpr); is {
		return qualified.Sel
	}
	name, _ := function.(*ast.Ident)
	return name
}
