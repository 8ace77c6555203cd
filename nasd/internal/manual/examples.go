package manual

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// example matches the arguments of nasd at the start of an indented line or of a code span.
var example = regexp.MustCompile("(?m)(?:^ {4,}|`)(?:sudo )?(?:bin/)?nasd ([^`#|\n]+)")

// BrokenExamples describes each command or long flag that the pages show and the program lacks.
func BrokenExamples(root *cobra.Command, pages map[string]string) (faults []string) {
	for name, text := range pages {
		for _, shown := range example.FindAllStringSubmatch(text, -1) {
			if word := unknownWord(root, strings.Fields(shown[1])); word != "" {
				faults = append(faults, fmt.Sprintf("%s shows `nasd %s`, but there is no %s", name, shown[1], word))
			}
		}
	}
	slices.Sort(faults)
	return faults
}

var (
	commandName = regexp.MustCompile(`^[a-z][a-z-]*$`)
	longFlag    = regexp.MustCompile(`^--[\w-]+`)
)

func unknownWord(cmd *cobra.Command, words []string) string {
	for len(words) > 0 && cmd.HasSubCommands() && commandName.MatchString(words[0]) {
		members := cmd.Commands()
		i := slices.IndexFunc(members, func(member *cobra.Command) bool { return member.Name() == words[0] })
		if i < 0 {
			return words[0]
		}
		cmd, words = members[i], words[1:]
	}
	for _, word := range words {
		flag := longFlag.FindString(word)
		if flag != "" && flag != "--help" && cmd.Flag(strings.TrimPrefix(flag, "--")) == nil {
			return flag
		}
	}
	return ""
}
