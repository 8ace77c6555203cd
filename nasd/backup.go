package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the cluster's configuration and keys, or with - print them",
		Args:  operands(1),
		Long: "Save the cluster's configuration and keys, or with - print them.\n\n" +
			"The file holds none of the shares' files. Keep it as secret as a root password.",
	}
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		backup, err := c.node().Backup(cmd.Context())
		_, statErr := os.Lstat(args[0])
		exists := statErr == nil
		switch {
		case err != nil:
			return err
		case args[0] == "-":
			return printJSON(cmd.OutOrStdout(), backup)
		case exists && !*yes && !confirm(cmd, fmt.Sprintf("Replace %q?", args[0])):
			return fmt.Errorf("%q exists; add --yes to replace it", args[0])
		}
		var text bytes.Buffer
		if err := printJSON(&text, backup); err != nil {
			return err
		}
		if err := datadir.WritePrivate(args[0], text.Bytes()); err != nil {
			return fmt.Errorf("cannot save the backup: %w", err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "saved %s, which holds the cluster's secret\n", printable(args[0]))
		return nil
	}
	return cmd
}

func (c cli) restoreCommand() *cobra.Command {
	var cmd *cobra.Command
	var keys bool
	fetch := func(ctx context.Context) (admin.Restored, error) {
		backup, err := readBackup(cmd.Flags().Arg(0))
		switch {
		case err != nil:
			return admin.Restored{}, fmt.Errorf("cannot restore %q: %w", cmd.Flags().Arg(0), err)
		case keys:
			restored := admin.Restored{Changes: []string{"the keys; now start this node"}, Skipped: []string{}}
			return restored, node.RestoreKeys(c.settings.DataDir, backup)
		}
		return c.node().RestoreConfig(ctx, backup)
	}
	cmd = listing("restore FILE", "Give the cluster the shares, users and settings of a backup", fetch, printRestored)
	cmd.Args = operands(1)
	cmd.Flags().BoolVar(&keys, "keys", false, "give a stopped node back the cluster.json that it has lost")
	return asking("Put the shares' options and the users' passwords back as they were?", "this undoes later changes to shares and users", cmd)
}

func printRestored(w io.Writer, r admin.Restored) {
	for _, change := range r.Changes {
		fmt.Fprintln(w, "restored", change)
	}
	for _, reason := range r.Skipped {
		fmt.Fprintln(w, "left out", reason)
	}
	if len(r.Changes)+len(r.Skipped) == 0 {
		fmt.Fprintln(w, "the cluster already has all that the backup does")
	}
}

func readBackup(name string) (coordination.Backup, error) {
	from := os.Stdin
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return coordination.Backup{}, errors.Unwrap(err)
		}
		defer file.Close()
		from = file
	}
	text, err := io.ReadAll(io.LimitReader(config.Text(from), coordination.MaxBackup))
	if err != nil {
		return coordination.Backup{}, err
	}
	return coordination.ParseBackup(text)
}
