package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) upgradeCommand() *cobra.Command {
	var cmd *cobra.Command
	var yes *bool
	run := func(ctx context.Context) (admin.Upgraded, error) {
		return c.upgrade(ctx, func(question string) bool { return *yes || confirm(cmd, question) })
	}
	cmd = listing("upgrade", "Switch the cluster to the format of the release that all its nodes run", run, printUpgraded)
	cmd.Long = "Switch the cluster to the format of the release that all its nodes run.\n\n" +
		"First install the release on every node, and run `nasd node restart --all`. Until this\n" +
		"command is run, the old release can be put back. Afterwards it is refused, as a node\n" +
		"and as a guest. Clients are served throughout."
	yes = yesFlag(cmd)
	return cmd
}

func (c cli) upgrade(ctx context.Context, agrees func(question string) bool) (admin.Upgraded, error) {
	status, err := c.node().Status(ctx)
	if err == nil {
		err = vetUpgrade(status, agrees)
	}
	if err != nil {
		return admin.Upgraded{}, fmt.Errorf("cannot upgrade: %w", err)
	}
	if status.Upgrade.State == admin.UpgradeNone {
		return admin.Upgraded{From: status.Format, Format: status.Format}, nil
	}
	result, err := c.node().Upgrade(ctx)
	if err != nil { // It may have come after the commit, so the operator must not count on a way back.
		return result, fmt.Errorf("%w; see `nasd status`: if the format has risen, the upgrade finishes by itself", err)
	}
	return result, nil
}

// vetUpgrade asks only about an upgrade that could go ahead.
func vetUpgrade(status admin.Status, agrees func(question string) bool) error {
	if status.Format == 0 {
		return tooOldToUpgrade(status)
	}
	pending := status.Upgrade
	if pending.State != admin.UpgradeReady {
		return pending.Refusal()
	}
	danger := fmt.Sprintf("after the switch to format %d, the old release cannot be put back", pending.Format)
	if pending.OldGuests > 0 {
		danger += fmt.Sprintf(", and the mounts and Go clients that still run it (%d) are disconnected", pending.OldGuests)
	}
	if !agrees("Note that " + danger + ". Go ahead?") {
		return errors.New(danger + "; add --yes to go ahead")
	}
	return nil
}

func printUpgraded(w io.Writer, result admin.Upgraded) {
	if result.From == result.Format {
		fmt.Fprintf(w, "the cluster has format %d, the newest that its nodes handle\n", result.Format)
		return
	}
	fmt.Fprintf(w, "upgraded the cluster from format %d to format %d\n", result.From, result.Format)
	if result.OldGuests > 0 {
		fmt.Fprintf(w, "disconnected the mounts and Go clients of the old release (%d); start them again with this one\n", result.OldGuests)
	}
}
