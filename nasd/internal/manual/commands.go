package manual

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// shortFlagTable is the most rows that are repeated, where a longer table would be linked to.
const shortFlagTable = 4

// commandsPage is the page of commands as it is being written.
type commandsPage struct {
	page
	*generator
	tables map[string]string // the first command with each list of flags, by the flags' help
}

func (g *generator) commands() string {
	p := &commandsPage{generator: g, tables: map[string]string{}}
	p.heading(2, "Flags of every command")
	p.flagTable(g.Root, g.Root.PersistentFlags())
	groups := slices.Concat(g.Root.Groups(), []*cobra.Group{{Title: "Other commands"}})
	for _, group := range groups {
		p.contents(group)
	}
	for _, group := range groups {
		for _, cmd := range members(g.Root, group.ID) {
			p.command(cmd, 2)
		}
	}
	return p.String()
}

// members returns the commands that a parent's help lists in a group.
func members(parent *cobra.Command, group string) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(parent.Commands()), func(cmd *cobra.Command) bool {
		return !cmd.IsAvailableCommand() || cmd.GroupID != group
	})
}

func (p *commandsPage) contents(group *cobra.Group) {
	var rows [][]string
	for _, cmd := range members(p.Root, group.ID) {
		rows = append(rows, []string{link(code(cmd.Name()), "", cmd.CommandPath()), cmd.Short})
	}
	if len(rows) > 0 {
		p.heading(2, strings.TrimSuffix(group.Title, ":"))
		p.table(rows, "command", "what it does")
	}
}

func (p *commandsPage) command(cmd *cobra.Command, level int) {
	path := cmd.CommandPath()
	p.heading(level, path)
	if strings.Contains(cmd.Use, " ") {
		p.paragraph("    " + cmd.Parent().CommandPath() + " " + cmd.Use)
	}
	p.paragraph(p.notes.amend("commands", path, cmp.Or(strings.TrimSpace(cmd.Long), sentence(cmd.Short))))
	p.flagTable(cmd, cmd.LocalFlags())
	for _, member := range members(cmd, "") {
		p.command(member, level+1)
	}
}

func (p *commandsPage) flagTable(cmd *cobra.Command, flags *pflag.FlagSet) {
	path, help := cmd.CommandPath(), flags.FlagUsages()
	if first, repeated := p.tables[help]; repeated {
		p.paragraph("It takes the flags of " + link(code(first), "", first) + ".")
		return
	}
	var rows [][]string
	runsNode := flags.Lookup("listen") != nil
	flags.VisitAll(func(f *pflag.Flag) {
		isSetting := runsNode && p.NodeSettings.Lookup(f.Name) != nil
		if !f.Hidden && !isSetting {
			rows = append(rows, p.flagRow(cmd, f))
		}
	})
	if runsNode {
		p.paragraph("Each [node setting](" + nodeSettingsPage + ") is a flag of this command.")
	}
	if len(rows) > shortFlagTable {
		p.tables[help] = path
	}
	p.table(rows, "flag", "default", "meaning")
}

func (p *commandsPage) flagRow(cmd *cobra.Command, f *pflag.Flag) []string {
	path := cmd.CommandPath()
	key := path + " --" + f.Name
	meaning := flagMeaning(f)
	if f.Name == "json" {
		output, known := p.Outputs[path]
		if known {
			meaning = strings.TrimSuffix(meaning, ".") + ": " + p.jsonType(output, jsonPage) + "."
		} else {
			p.failf("the type that `%s` prints is not among the outputs in nasd/reference_test.go", key)
		}
	}
	return []string{flagSyntax(f), p.notes.amend("defaults", key, flagDefault(f)), p.notes.amend("flags", key, meaning)}
}

// placeholders stand for the Go types by which pflag names the values of some flags.
var placeholders = map[string]string{
	"address":  "IP",
	"duration": "DURATION",
	"int":      "N",
	"string":   "VALUE",
	"strings":  "VALUE,...",
	"uint32":   "N",
	"uints":    "N,...",
}

func flagSyntax(f *pflag.Flag) string {
	text := "--" + f.Name
	if f.Shorthand != "" {
		text = "-" + f.Shorthand + ", " + text
	}
	if f.NoOptDefVal == "" {
		value, _ := pflag.UnquoteUsage(f)
		text += " " + cmp.Or(placeholders[value], value)
	}
	return code(text)
}

func flagDefault(f *pflag.Flag) string {
	if slices.Contains([]string{"false", "0", "0s", "[]"}, f.DefValue) {
		return ""
	}
	return code(f.DefValue)
}

func flagMeaning(f *pflag.Flag) string {
	_, usage := pflag.UnquoteUsage(f)
	return sentence(usage)
}
