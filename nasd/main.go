// Nasd is a scale-out NAS in one binary. See docs/reference/commands.md.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/ops/admin"
)

func main() {
	if err := rootCommand().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "nasd:", strings.Join(strings.FieldsFunc(err.Error(), func(r rune) bool { return r == '\n' }), "; "))
		os.Exit(1)
	}
}

// cli is what the commands share.
type cli struct{ settings *config.Settings }

func (c cli) node() *admin.Client { return admin.NewClient(c.settings.DataDir) }

func rootCommand() *cobra.Command {
	c := cli{config.New()}
	root := &cobra.Command{
		Use:               "nasd",
		Short:             "A scale-out NAS in one binary",
		Version:           version(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(*cobra.Command, []string) error { return c.settings.Resolve(os.Getenv) },
	}
	c.settings.AddLocationFlags(root.PersistentFlags())
	root.AddCommand(c.upCommand(), c.statusCommand(), c.shareCommand(), c.tokenCommand(), c.nodeCommand(), c.addressCommand(),
		c.subtreeCommand(), c.balancerCommand(), c.tuneCommand(), c.userCommand(), c.groupCommand(), c.clientsCommand(), c.locksCommand(),
		c.trashCommand(), c.viewCommand(), c.mountCommand(), c.fsCommand(), c.importCommand(),
		c.checkCommand(), c.scrubCommand(), c.doctorCommand(), c.benchCommand(), c.backupCommand(), c.restoreCommand(), c.recoverCommand(), cacheCommand(), versionCommand(), lingerCommand())
	return root
}

// group returns a command that only holds others. Left to itself, cobra would
// answer a misspelt one with help and success.
func group(name, short string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(members...)
	return cmd
}

// operands accepts exactly the arguments that the command's usage line names.
func operands(counts ...int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if !slices.Contains(counts, len(args)) {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

// listing returns a command that fetches something, and prints it as a table or as JSON.
func listing[T any](name, short string, fetch func(context.Context) (T, error), print func(io.Writer, T)) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: operands(0)}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := fetch(cmd.Context())
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), result)
		}
		table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		print(table, result)
		return table.Flush()
	}
	return cmd
}

func printJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printable quotes users' text if a terminal or a table would take it for something else.
func printable(text string) string {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) || r == '"' }) {
		return strconv.Quote(text)
	}
	return text
}
