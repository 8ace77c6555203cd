package main

import (
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/nasd/node"
)

func (c cli) recoverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Carry on from a stopped node, after losing etcd or a majority for good",
		Long: "Carry on from a stopped node, after losing etcd or a majority for good.\n\n" +
			"Its next start rebuilds etcd from its own copy of the cluster's state. The nodes in\n" +
			"--lost are removed, with whatever only they had, and must never be started again.\n" +
			"Run `nasd check` afterwards.",
		Args: operands(0),
	}
	numbers := cmd.Flags().UintSlice("lost", nil, "the IDs of the nodes that will not come back")
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var lost []id.Node
		for _, number := range *numbers {
			lost = append(lost, id.Node(min(number, math.MaxUint32)))
		}
		if !*yes && !confirm(cmd, "Rebuild etcd, and give up on the lost nodes for good?") {
			return errors.New("this can lose the newest changes; add --yes to go ahead")
		}
		if err := node.Recover(c.settings.DataDir, lost); err != nil {
			return fmt.Errorf("cannot recover: %w", err)
		}
		fmt.Fprintln(cmd.OutOrStdout(), "now start this node with `nasd up`")
		return nil
	}
	return cmd
}
