package manual

import (
	"cmp"
	"encoding"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"
)

const jsonPage = "json.md"

// encodings are the types of which "string" or "number" would say too little.
var encodings = map[reflect.Type]string{
	reflect.TypeFor[time.Time]():     "time",
	reflect.TypeFor[time.Duration](): "nanoseconds",
	reflect.TypeFor[[]byte]():        "base64",
	reflect.TypeFor[netip.Addr]():    "address",
	reflect.TypeFor[netip.Prefix]():  "address/prefix",
}

// jsonType says what encoding/json makes of a type. A struct is a link into
// file, and joins the objects that are to be described.
func (g *generator) jsonType(t reflect.Type, file string) string {
	if name, special := encodings[t]; special {
		return name
	}
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return g.jsonType(t.Elem(), file)
	case kind == reflect.String || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return "string"
	case kind == reflect.Bool:
		return "boolean"
	case kind == reflect.Slice || kind == reflect.Array:
		return "list of " + g.jsonType(t.Elem(), file)
	case kind == reflect.Map:
		return "map to " + g.jsonType(t.Elem(), file)
	case kind == reflect.Struct:
		if !slices.Contains(g.objects, t) {
			g.objects = append(g.objects, t)
		}
		return link(g.title(t), file, g.title(t))
	}
	return "number"
}

var wordBoundary = regexp.MustCompile(`([a-z])([A-Z])`)

// title turns a name like NodeStatus into "node status".
func (g *generator) title(t reflect.Type) string {
	words := wordBoundary.ReplaceAllString(t.Name(), "$1 $2")
	return g.notes.amend("titles", t.String(), strings.ToLower(words))
}

func (g *generator) jsonObjects() string {
	comments := newComments(g.Source)
	tables := map[string][][]string{}
	// Describing an object can add the objects in it to the list.
	for done := 0; done != len(g.objects); done++ {
		t := g.objects[done]
		title := g.title(t)
		if tables[title] != nil {
			g.failf("two types have the title %q; give %v another in %s", title, t, notesFile)
		}
		tables[title] = g.fieldRows(t, comments)
	}
	slices.SortFunc(g.objects, func(a, b reflect.Type) int { return cmp.Compare(g.title(a), g.title(b)) })
	var p page
	for _, t := range g.objects {
		p.heading(2, capitalize(g.title(t)))
		p.table(tables[g.title(t)], "field", "type", "meaning")
	}
	return p.String()
}

// fieldRows describes a struct's fields, and those of the structs that it embeds.
func (g *generator) fieldRows(t reflect.Type, comments *comments) (rows [][]string) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	for f := range t.Fields() {
		if f.Anonymous && f.Tag.Get("json") == "" {
			rows = append(rows, g.fieldRows(f.Type, comments)...)
		} else if f.IsExported() && jsonName(f) != "-" {
			rows = append(rows, []string{code(jsonName(f)), g.jsonType(f.Type, ""), g.fieldMeaning(t, f, comments)})
		}
	}
	return rows
}

func (g *generator) fieldMeaning(t reflect.Type, f reflect.StructField, comments *comments) string {
	comment, err := comments.of(t, f.Name)
	if err != nil {
		g.failf("cannot read the source of %v: %w", t, err)
	}
	meaning := g.notes.amend(t.String(), jsonName(f), inJSONTerms(comment, t, f))
	if meaning == "" {
		g.failf("%v.%s needs a doc comment, to say what %q means", t, f.Name, jsonName(f))
	}
	if strings.Contains(f.Tag.Get("json"), ",omit") {
		meaning += " Left out if empty."
	}
	return meaning
}

func jsonName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return cmp.Or(name, f.Name)
}

var (
	identifier = regexp.MustCompile(`\b[A-Z]\w*`)
	// predicate matches what still reads well once the field's name before it is gone.
	predicate   = regexp.MustCompile(`^(,| is| are| admits| counts| has| holds| leaves| lists| names| says?| writes) `)
	linkingWord = regexp.MustCompile(`^(,| is| are) `)
)

// inJSONTerms rewords the comment of a field for a reader who sees only the JSON:
// "Rate is its requests" becomes "Its requests", and fields get their names in JSON.
func inJSONTerms(comment string, t reflect.Type, f reflect.StructField) string {
	if rest, named := strings.CutPrefix(comment, f.Name); named && predicate.MatchString(rest) {
		comment = linkingWord.ReplaceAllString(rest, "")
	}
	return sentence(identifier.ReplaceAllStringFunc(comment, func(word string) string {
		if named, isField := t.FieldByName(word); isField {
			return code(jsonName(named))
		}
		return word
	}))
}
