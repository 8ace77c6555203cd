package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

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

// verdict is listing for a command that fails if what it has printed is bad.
func verdict[T any](name, short string, fetch func(context.Context) (T, error), print func(io.Writer, T), judge func(T) error) *cobra.Command {
	var result T
	fetchAndKeep := func(ctx context.Context) (_ T, err error) {
		result, err = fetch(ctx)
		return result, err
	}
	cmd := listing(name, short, fetchAndKeep, print)
	cmd.PostRunE = func(*cobra.Command, []string) error { return judge(result) }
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

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

// oneLine joins the lines of a message, such as those of errors.Join.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == '\n' }), "; ")
}

// changeCommand returns a command that makes one change, and then prints done and its last operand. If that
// fails, it says "cannot", the verb and its first operand. It takes the operands that use names.
func changeCommand(use, short, verb, done string, do func(ctx context.Context, args []string) error) *cobra.Command {
	count := strings.Count(strings.SplitN(use, " --", 2)[0], " ")
	return &cobra.Command{Use: use, Short: short, Args: operands(count), RunE: func(cmd *cobra.Command, args []string) error {
		if err := do(cmd.Context(), args); err != nil {
			return fmt.Errorf("cannot %s %q: %w", verb, args[0], err)
		}
		fmt.Fprintln(cmd.OutOrStdout(), done, printable(args[len(args)-1]))
		return nil
	}}
}
