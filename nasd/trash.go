package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) trashCommand() *cobra.Command {
	return group("trash", "List, restore and empty what a share's trash has kept",
		c.trashListCommand(),
		c.trashRestoreCommand(),
		c.trashEmptyCommand(),
	)
}

// pickingTrash gives a command the operand and the flags that pick from a trash.
func (c cli) pickingTrash(cmd *cobra.Command, f *admin.TrashFilter) *cobra.Command {
	cmd.Args = operands(1)
	cmd.ValidArgsFunction = c.completeShares
	cmd.PreRun = func(_ *cobra.Command, args []string) { f.Path = []byte(args[0]) }
	cmd.Flags().Uint64Var((*uint64)(&f.ID), "id", 0, "only the file with this `ID`")
	cmd.Flags().Var(config.Duration(&f.Since), "since", "only what was deleted this recently")
	return cmd
}

func (c cli) trashListCommand() *cobra.Command {
	var f admin.TrashFilter
	fetch := func(ctx context.Context) ([]admin.Deleted, error) { return c.node().Trash(ctx, f) }
	return c.pickingTrash(listing("list SHARE[/PATH]", "List what was deleted at or below a path", fetch, printTrash), &f)
}

func printTrash(w io.Writer, all []admin.Deleted) {
	fmt.Fprint(w, "ID\tDELETED\tUID\tSIZE\tPATH\n")
	for _, d := range all {
		size := choose(d.Type == "file", humanize.IBytes(d.Size), d.Type)
		fmt.Fprintf(w, "%d\t%s\t%d\t%s\t%s\n", d.ID, d.Deleted.Local().Format(time.DateTime), d.UID, size, printable(d.Path))
	}
}

func (c cli) trashRestoreCommand() *cobra.Command {
	var f admin.TrashFilter
	cmd := &cobra.Command{Use: "restore SHARE[/PATH]", Short: "Bring back the newest version of what was at or below a path"}
	to := cmd.Flags().String("to", "", "restore to this `SHARE/PATH` instead")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var place []byte
		if cmd.Flags().Changed("to") {
			place = []byte(*to)
		}
		outcome, err := c.node().RestoreTrash(cmd.Context(), f, place)
		if err != nil {
			return fmt.Errorf("cannot restore %q: %w", args[0], err)
		}
		return printOutcome(cmd, outcome, "restored", "stayed in the trash; where a name is taken, give another with --to")
	}
	return c.pickingTrash(cmd, &f)
}

func (c cli) trashEmptyCommand() *cobra.Command {
	var f admin.TrashFilter
	cmd := &cobra.Command{Use: "empty SHARE[/PATH]", Short: "Delete for good what was at or below a path"}
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !*yes && !confirm(cmd, fmt.Sprintf("Delete the trash of %q for good?", args[0])) {
			return errors.New("this deletes files for good; add --yes to go ahead")
		}
		outcome, err := c.node().EmptyTrash(cmd.Context(), f)
		if err != nil {
			return fmt.Errorf("cannot empty the trash of %q: %w", args[0], err)
		}
		return printOutcome(cmd, outcome, "deleted", "stayed in the trash")
	}
	return c.pickingTrash(cmd, &f)
}

// printOutcome prints an outcome, and fails if anything was skipped.
func printOutcome(cmd *cobra.Command, o admin.Outcome, done, skipped string) error {
	for _, reason := range o.Reasons {
		fmt.Fprintln(cmd.ErrOrStderr(), reason)
	}
	fmt.Fprintln(cmd.OutOrStdout(), done, countFiles(o.Done))
	if o.Skipped > 0 {
		return fmt.Errorf("%s %s", countFiles(o.Skipped), skipped)
	}
	return nil
}

func countFiles(count uint64) string {
	return fmt.Sprint(count, choose(count == 1, " file", " files"))
}
