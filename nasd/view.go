package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/ops/admin"
)

// view is an entry of `nasd view list --json`.
type view struct {
	Name    string   `json:"name"`
	Sources []string `json:"sources"`
}

func (c cli) viewCommand() *cobra.Command {
	return group("view", "Arrange the same files in another tree, which is a share",
		c.viewAddCommand(),
		listing("list", "List the views, and the shares whose files they have", c.views, printViews),
		c.viewRemoveCommand())
}

func printViews(w io.Writer, views []view) {
	fmt.Fprint(w, "NAME\tSOURCES\n")
	for _, v := range views {
		fmt.Fprintf(w, "%s\t%s\n", v.Name, strings.Join(v.Sources, ", "))
	}
}

func (c cli) views(ctx context.Context) ([]view, error) {
	shares, err := c.node().Shares(ctx)
	views := []view{}
	for _, s := range shares {
		v := view{Name: s.Name}
		for _, source := range shares {
			if slices.Contains(s.Sources, source.ID) {
				v.Sources = append(v.Sources, source.Name)
			}
		}
		if len(s.Sources) > 0 {
			views = append(views, v)
		}
	}
	return views, err
}

func (c cli) viewAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "add VIEW[/DIR] SHARE[/PATH]",
		Short:             "Give files names in a view, which is made if it is new",
		Args:              operands(2),
		ValidArgsFunction: c.completeShares,
	}
	var change admin.ViewChange
	cmd.Flags().StringArrayVar(&change.Match, "match", nil, "only files whose names fit this `PATTERN`, in any case (repeatable)")
	cmd.Flags().BoolVar(&change.Flat, "flat", false, "put them all in one directory")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		change.Place = []byte(args[0])
		change.Source = []byte(args[1])
		outcome, err := c.node().AddToView(cmd.Context(), change)
		if err != nil {
			return fmt.Errorf("cannot add to view %q: %w", args[0], err)
		}
		return printOutcome(cmd, outcome, "added", "could not be added")
	}
	return cmd
}

func (c cli) viewRemoveCommand() *cobra.Command {
	cmd := c.shareRemoveCommand("Remove a view, and the files that have no other name", "Remove view %q, and delete the files that are only in it?")
	cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
		views, err := c.views(cmd.Context())
		if err == nil && !slices.ContainsFunc(views, func(v view) bool { return share.Key(v.Name) == share.Key(args[0]) }) {
			err = fmt.Errorf("there is no view %q; `nasd view list` shows them", args[0])
		}
		return err
	}
	return cmd
}
