package manual

import (
	"cmp"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"strings"
)

const module = "github.com/nasd-project/nasd/"

// comments finds the doc comments of struct fields, which reflection cannot see.
type comments struct {
	source   string
	packages map[string]map[string]string // by import path, and then by Type.Field
}

func newComments(source string) *comments {
	return &comments{source: source, packages: map[string]map[string]string{}}
}

// of returns the comment above a field or else beside it, if it has either.
func (c *comments) of(t reflect.Type, field string) (string, error) {
	path := t.PkgPath()
	if c.packages[path] == nil {
		fields, err := readComments(filepath.Join(c.source, strings.TrimPrefix(path, module)))
		if err != nil {
			return "", err
		}
		c.packages[path] = fields
	}
	return c.packages[path][t.Name()+"."+field], nil
}

func readComments(dir string) (map[string]string, error) {
	names, err := filepath.Glob(filepath.Join(dir, "*.go"))
	if err != nil {
		return nil, err
	}
	comments := map[string]string{}
	for _, name := range names {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments)
		if err != nil {
			return nil, err
		}
		for node := range ast.Preorder(file) {
			if spec, isType := node.(*ast.TypeSpec); isType {
				addComments(comments, spec)
			}
		}
	}
	return comments, nil
}

func addComments(to map[string]string, spec *ast.TypeSpec) {
	structure, isStruct := spec.Type.(*ast.StructType)
	if !isStruct {
		return
	}
	for _, field := range structure.Fields.List {
		for _, name := range field.Names {
			to[spec.Name.Name+"."+name.Name] = cmp.Or(field.Doc.Text(), field.Comment.Text())
		}
	}
}
