package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) upgradeCommand() *cobra.Command {
	var cmd *cobra.Command
	var yes *bool
	run := func(ctx context.Context) (admin.Upgraded, error) {
		result, err := c.upgrade(ctx, func(question string) bool { return *yes || confirm(cmd, question) })
		if err != nil {
			return result, fmt.Errorf("cannot upgrade: %w", err)
		}
		return result, nil
	}
	cmd = listing("upgrade", "Switch the cluster to the format of the release that all its nodes run", run, printUpgraded)
	cmd.Long = "Switch the cluster to the format of the release that all its nodes run.\n\n" +
		"First install the release on every node, and run `nasd node restart --all`. Until this\n" +
		"command is run, the old release can be put back. Afterwards it is refused, as a node\n" +
		"and as a guest. Clients are served throughout."
	yes = yesFlag(cmd)
	return cmd
}

// upgrade asks only about an upgrade that could go ahead.
func (c cli) upgrade(ctx context.Context, agrees func(question string) bool) (admin.Upgraded, error) {
	status, err := c.node().Status(ctx)
	if err != nil {
		return admin.Upgraded{}, err
	}
	if status.Format == 0 {
		return admin.Upgraded{}, errors.New(format1Nodes(status))
	}
	pending := status.Upgrade
	if err := pending.Refusal(); err != nil {
		return admin.Upgraded{}, err
	}
	if pending.State == admin.UpgradeNone {
		return admin.Upgraded{From: status.Format, Format: status.Format}, nil
	}
	danger := fmt.Sprintf("after the switch to format %d, the old release cannot be put back", pending.Format)
	if pending.OldGuests > 0 {
		danger += fmt.Sprintf(", and the mounts and Go clients that still run it (%d) are disconnected", pending.OldGuests)
	}
	if pending.State == admin.UpgradeReady && !agrees("Note that "+danger+". Go ahead?") {
		return admin.Upgraded{}, errors.New(danger + "; add --yes to go ahead")
	}
	result, err := c.node().Upgrade(ctx)
	if errors.Is(err, io.EOF) {
		err = errors.New("the node stopped before it answered; an upgrade that had begun finishes by itself, as `nasd status` will show")
	}
	return result, err
}

// format1Nodes explains the status of a node of format 1, which says nothing of formats. Those that run its release are too old too.
func format1Nodes(status admin.Status) string {
	versions := ""
	for _, n := range status.Nodes {
		versions += fmt.Sprintf(", node %d %s", n.ID, choose(n.Up, "runs "+n.Version, "is down"))
	}
	return fmt.Sprintf("this node is too old, as its nasd handles only format 1 (%s); install the new release on every node, and run `nasd node restart --all`",
		strings.TrimPrefix(versions, ", "))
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
