package manual

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// page is Markdown that is being written.
type page struct{ strings.Builder }

func (p *page) paragraph(text string) { p.WriteString(text + "\n\n") }

func (p *page) heading(level int, title string) {
	p.paragraph(strings.Repeat("#", level) + " " + title)
}

// table writes nothing if there are no rows.
func (p *page) table(rows [][]string, columns ...string) {
	if len(rows) == 0 {
		return
	}
	p.row(columns)
	p.WriteString(strings.Repeat("|---", len(columns)) + "|\n")
	for _, cells := range rows {
		p.row(cells)
	}
	p.WriteString("\n")
}

func (p *page) row(cells []string) {
	for _, cell := range cells {
		p.WriteString("| " + strings.ReplaceAll(cell, "|", `\|`) + " ")
	}
	p.WriteString("|\n")
}

func code(text string) string {
	if text == "" {
		return ""
	}
	return "`" + text + "`"
}

// link points at a heading of a page, or of the same page if file is empty.
func link(text, file, heading string) string {
	return fmt.Sprintf("[%s](%s#%s)", text, file, anchor(heading))
}

// anchor returns the fragment that GitHub gives a heading.
func anchor(heading string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == ' ':
			return '-'
		case r == '-' || r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r):
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

func capitalize(text string) string {
	if text == "" {
		return ""
	}
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:]
}

// sentence turns a help text or a comment into one line, with a capital and a full stop.
func sentence(text string) string {
	text = strings.Join(strings.Fields(text), " ")
	if text == "" {
		return ""
	}
	return capitalize(strings.TrimSuffix(text, ".")) + "."
}
