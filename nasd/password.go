package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/nasd/internal/config"
)

func withPassword(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("password-stdin", false, "read the password from standard input, in place of asking")
	return cmd
}

// readPassword asks twice, for a password that is being set.
func readPassword(cmd *cobra.Command) (string, error) {
	return askPassword(cmd, "Password: ", "Again: ")
}

func askPassword(cmd *cobra.Command, prompts ...string) (string, error) {
	if piped, _ := cmd.Flags().GetBool("password-stdin"); piped {
		raw, err := io.ReadAll(io.LimitReader(os.Stdin, 16*account.MaxPassword))
		if err == nil {
			raw, err = config.ToUTF8(raw)
		}
		return strings.TrimRight(string(raw), "\r\n"), err
	}
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return "", errors.New("there is no terminal to ask for the password on; give --password-stdin")
	}
	typed := make([][]byte, len(prompts))
	for i, prompt := range prompts {
		var err error
		fmt.Fprint(cmd.ErrOrStderr(), prompt)
		typed[i], err = term.ReadPassword(int(os.Stdin.Fd()))
		fmt.Fprintln(cmd.ErrOrStderr())
		if err != nil {
			return "", err
		}
	}
	if !bytes.Equal(typed[0], typed[len(typed)-1]) {
		return "", errors.New("the passwords differ")
	}
	return string(typed[0]), nil
}
