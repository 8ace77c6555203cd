package main

import (
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"
)

// completeShares offers the names of the shares. A shell gets no error, only fewer names.
func (c cli) completeShares(cmd *cobra.Command, _ []string, _ string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), time.Second)
	defer cancel()
	_ = c.settings.Resolve(os.Getenv)
	shares, _ := c.node().Shares(ctx)
	for _, s := range shares {
		names = append(names, s.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
