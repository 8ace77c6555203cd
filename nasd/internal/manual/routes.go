package manual

import "reflect"

func (g *generator) routes() string {
	var private, public [][]string
	for _, r := range g.Routes {
		name := code(r.Method + " " + r.Path)
		if r.Public {
			public = append(public, []string{name, r.Summary})
		} else {
			private = append(private, []string{name, r.Summary, g.body(r.Question), g.body(r.Answer)})
		}
	}
	var p page
	p.heading(2, "Without a login")
	p.table(public, "route", "what it does")
	p.heading(2, "For administrators")
	p.table(private, "route", "what it does", "question", "answer")
	return p.String()
}

func (g *generator) body(t reflect.Type) string {
	if t == nil {
		return ""
	}
	return g.jsonType(t, jsonPage)
}
