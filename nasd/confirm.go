package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

func yesFlag(cmd *cobra.Command) *bool { return cmd.Flags().BoolP("yes", "y", false, "do not ask") }

// confirm asks a person. A script has to say so with a flag.
func confirm(cmd *cobra.Command, question string) bool {
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return false
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "%s [y/N] ", question)
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n')
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

// asking has a destructive command ask first, or take --yes.
func asking(question, danger string, cmd *cobra.Command) *cobra.Command {
	yes := yesFlag(cmd)
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if !*yes && !confirm(cmd, question) {
			return errors.New(danger + "; add --yes to go ahead")
		}
		return nil
	}
	return cmd
}
