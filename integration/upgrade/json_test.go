//go:build upgrade

package upgrade

import (
	"cmp"
	"go/ast"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// addOutputs adds the JSON that commands print. That comes from their types,
// since a sample would lack the fields that are empty. A command is known in the source by its summary.
func (s surface) addOutputs(t *testing.T, commands []command, code *source) {
	t.Helper()
	for _, c := range commands {
		if c.isGroup {
			continue
		}
		outputs := code.outputsOf(c.summary)
		if len(outputs) == 0 && c.has("json") {
			t.Errorf("cannot tell from the source what `%s --json` prints", c.name)
		}
		for _, output := range outputs {
			shape{surface: s, subject: "`" + c.name + "` prints", isOutput: true}.add("", output)
		}
	}
}

// outputsOf returns the types that the command with a summary prints as JSON.
func (code *source) outputsOf(summary string) []types.Type {
	isSummary := func(e ast.Expr) bool { return code.text(e) == summary }
	// Most commands are made by a generic function, such as listing, whose type argument is what they print.
	for call := range nodes[*ast.CallExpr](code, "nasd") {
		if output := code.typeArgument(call); output != nil && slices.ContainsFunc(call.Args, isSummary) {
			return []types.Type{output}
		}
	}
	for function := range nodes[*ast.FuncDecl](code, "nasd") {
		if slices.ContainsFunc(slices.Collect(within[ast.Expr](function)), isSummary) {
			return code.printedBy(function, map[*ast.FuncDecl]bool{})
		}
	}
	return nil
}

// printedBy returns the types that a function passes to printJSON, itself or through those that it calls.
func (code *source) printedBy(function *ast.FuncDecl, seen map[*ast.FuncDecl]bool) (printed []types.Type) {
	seen[function] = true
	for call := range within[*ast.CallExpr](function) {
		name := callee(call)
		if name == nil {
			continue
		}
		if output := code.typeArgument(call); output != nil && strings.EqualFold(name.Name, "printJSON") {
			printed = append(printed, output)
		}
		if next := code.functions[code.Uses[name]]; next != nil && !seen[next] && !code.makesCommands(next) {
			printed = append(printed, code.printedBy(next, seen)...)
		}
	}
	return printed
}

// makesCommands reports whether a function returns a command, whose output is not its caller's.
func (code *source) makesCommands(function *ast.FuncDecl) bool {
	return strings.Contains(code.Defs[function.Name].(*types.Func).Signature().Results().String(), "cobra.Command")
}

// typeArgument returns the first of a call to a generic function, or nil.
func (code *source) typeArgument(call *ast.CallExpr) types.Type {
	if arguments := code.Instances[callee(call)].TypeArgs; arguments.Len() > 0 {
		return arguments.At(0)
	}
	return nil
}

// shape describes a Go type as encoding/json writes it, with a sentence for each path in jq's notation.
type shape struct {
	surface  surface
	subject  string
	isOutput bool         // so readers may count on a field that is never left out
	above    []types.Type // the structs that are being described, one of which may contain itself
}

func (s shape) add(path string, t types.Type) {
	is := func(kind string) { s.surface.add("%s %s as %s", s.subject, cmp.Or(path, "."), kind) }
	if hasMethod(t, "MarshalText") {
		is("a string")
		return
	}
	if hasMethod(t, "MarshalJSON") {
		is("a " + t.String())
		return
	}
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		s.add(path, t.Elem())
	case *types.Basic:
		is(scalarKind(t))
	case *types.Slice:
		if types.Identical(t.Elem().Underlying(), types.Typ[types.Byte]) && !hasMethod(t.Elem(), "MarshalText") {
			is("base64")
			return
		}
		is("an array")
		s.add(cmp.Or(path, ".")+"[]", t.Elem())
	case *types.Array:
		is("an array")
		s.add(cmp.Or(path, ".")+"[]", t.Elem())
	case *types.Map:
		is("an object")
		s.add(cmp.Or(path, ".")+"[]", t.Elem())
	case *types.Struct:
		is("an object")
		s.addFields(path, t)
	default:
		is("any value")
	}
}

func (s shape) addFields(path string, object *types.Struct) {
	if slices.Contains(s.above, types.Type(object)) {
		return
	}
	s.above = append(slices.Clip(s.above), object)
	for i := range object.NumFields() {
		field := object.Field(i)
		tag := reflect.StructTag(object.Tag(i)).Get("json")
		name, options, _ := strings.Cut(tag, ",")
		if field.Embedded() && name == "" && isStruct(field.Type()) {
			s.add(path, field.Type())
			continue
		}
		if !field.Exported() || tag == "-" {
			continue
		}
		at := path + "." + cmp.Or(name, field.Name())
		if strings.Contains(options, "string") {
			s.add(at, types.Typ[types.String])
		} else {
			s.add(at, field.Type())
		}
		if s.isOutput && !strings.Contains(options, "omit") {
			s.surface.add("%s %s always", s.subject, at)
		}
	}
}

func scalarKind(t *types.Basic) string {
	switch {
	case t.Info()&types.IsBoolean != 0:
		return "a boolean"
	case t.Info()&types.IsInteger != 0:
		return "an integer"
	case t.Info()&types.IsFloat != 0:
		return "a number"
	}
	return "a string"
}

func hasMethod(t types.Type, name string) bool {
	method, _, _ := types.LookupFieldOrMethod(t, true, nil, name)
	return method != nil
}

func isStruct(t types.Type) bool {
	if pointer, is := t.Underlying().(*types.Pointer); is {
		t = pointer.Elem()
	}
	_, is := t.Underlying().(*types.Struct)
	return is
}
