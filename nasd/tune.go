package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/tuning"
)

func (c cli) tuneCommand() *cobra.Command {
	changes := tuning.Changes{}
	fetch := func(ctx context.Context) ([]tuning.Setting, error) { return c.node().Tune(ctx, changes) }
	cmd := listing("tune [NAME=VALUE]...", "List or change the settings of the whole cluster; NAME= restores a default", fetch, printSettings)
	cmd.Args = func(_ *cobra.Command, args []string) error {
		for _, arg := range args {
			name, value, found := strings.Cut(arg, "=")
			if !found {
				return fmt.Errorf("%q has no value; write it like balancer-rest=5m", arg)
			}
			changes[name] = value
		}
		return nil
	}
	return cmd
}

func printSettings(w io.Writer, settings []tuning.Setting) {
	fmt.Fprint(w, "NAME\tVALUE\tDEFAULT\tMEANING\n")
	for _, s := range settings {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", s.Name, s.Value, s.Default, s.Meaning)
	}
}
