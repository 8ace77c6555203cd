//go:build upgrade

package upgrade

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// command is what a program's help and completion say of one of its commands.
type command struct {
	name    string // such as "nasd share add"
	summary string
	flags   []option
	isGroup bool
}

type option struct {
	name, shorthand string
	takesValue      bool
}

func (c command) has(flag string) bool {
	return slices.ContainsFunc(c.flags, func(o option) bool { return o.name == flag })
}

var (
	// flagLine matches a flag in the help. One space leads to its value's name, and more to its meaning.
	flagLine = regexp.MustCompile(`(?m)^  (?:-(\w), |    )--([\w-]+)( [^\s\[]+(?:\[=)?)?`)
	// memberLine matches a subcommand that the completion offers.
	memberLine = regexp.MustCompile(`(?m)^([\w-]+)\t(.*)$`)
)

// listCommands returns all but the hidden ones.
func listCommands(t *testing.T, program rig.Program) []command {
	t.Helper()
	noNode := "NASD_DATA=" + t.TempDir() // Completion would ask a node for names.
	ask := func(args ...[]string) string {
		cmd := program.Command(slices.Concat(args...)...)
		cmd.Env = append(cmd.Env, noNode)
		return rig.Run(t, cmd)
	}
	all := []command{{name: "nasd"}}
	for i := 0; i < len(all); i++ {
		words := strings.Fields(all[i].name)[1:]
		for _, found := range flagLine.FindAllStringSubmatch(ask(words, []string{"--help"}), -1) {
			takesValue := found[3] != "" && !strings.HasSuffix(found[3], "[=")
			all[i].flags = append(all[i].flags, option{name: found[2], shorthand: found[1], takesValue: takesValue})
		}
		if all[i].name == "nasd help" { // Its operands complete to the other commands.
			continue
		}
		for _, found := range memberLine.FindAllStringSubmatch(ask([]string{"__complete"}, words, []string{""}), -1) {
			all[i].isGroup = true
			all = append(all, command{name: all[i].name + " " + found[1], summary: found[2]})
		}
	}
	return all
}

func (s surface) addCommands(commands []command) {
	for _, c := range commands {
		s.add("`%s` is a command", c.name)
		for _, flag := range c.flags {
			s.add("`%s` has --%s", c.name, flag.name)
			if flag.takesValue {
				s.add("`%s` takes a value after --%s", c.name, flag.name)
			} else {
				s.add("`%s` takes --%s alone", c.name, flag.name)
			}
			if flag.shorthand != "" {
				s.add("`%s` has -%s for --%s", c.name, flag.shorthand, flag.name)
			}
		}
	}
}

// addConfigKeys tries each flag of `nasd up` as a key. Every command reads the file, and refuses an unknown key.
func (s surface) addConfigKeys(t *testing.T, commands []command, n *fleet.Node) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "nasd.yaml")
	up := commands[slices.IndexFunc(commands, func(c command) bool { return c.name == "nasd up" })]
	for _, flag := range up.flags {
		rig.Check(t, os.WriteFile(file, []byte(flag.name+":\n"), 0o600))
		if _, err := rig.Output(n.Command("share", "list", "--config", file)); err == nil {
			s.add("the config file has the key %s", flag.name)
		}
	}
}

func (s surface) addSettings(t *testing.T, n *fleet.Node) {
	t.Helper()
	for _, setting := range rig.JSON[[]struct{ Name string }](t, n.Command("tune", "--json")) {
		s.add("`nasd tune` has the setting %s", setting.Name)
	}
}
