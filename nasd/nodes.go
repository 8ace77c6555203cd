package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) tokenCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "token", Short: "Print a token with which any number of nodes can join", Args: operands(0)}
	life := 24 * time.Hour
	cmd.Flags().Var(config.Duration(&life), "ttl", "how long the token is good for")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		token, err := c.node().Token(cmd.Context(), life)
		if err == nil {
			fmt.Fprintln(cmd.OutOrStdout(), token)
		}
		return err
	}
	return cmd
}

func (c cli) nodeCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]admin.NodeStatus, error) {
		status, err := c.node().Status(ctx)
		return status.Nodes, err
	}
	return group("node", "List, restart, drain and remove nodes",
		listing("list", "List the nodes", fetch, printNodes),
		c.restartCommand(),
		c.drainCommand(),
		c.nodeRemoveCommand(),
	)
}

func printNodes(w io.Writer, nodes []admin.NodeStatus) {
	fmt.Fprint(w, "NODE\tADDRESS\tSTATE\tROLES\tDOMAIN\tWEIGHT\tSTORED\tFREE\tCPU\tVERSION\n")
	for _, n := range nodes {
		fmt.Fprintf(w, "%d\t%v\t%s\t%v\t%s\t%d\t", n.ID, n.Address, n.State, n.Roles, cmp.Or(n.Domain, "-"), n.Weight)
		space := humanize.IBytes(n.Capacity.Stored) + "\t" + humanize.IBytes(n.Capacity.Free)
		cpu := choose(n.Up, fmt.Sprintf("%.0f%%", 100*n.CPU), "-")
		fmt.Fprintf(w, "%s\t%s\t%s\n", choose(n.Capacity.Total > 0, space, "-\t-"), cpu, cmp.Or(n.Version, "-"))
	}
}

func (c cli) drainCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "drain NODE", Short: "Move everything off a node, named by its ID or address", Args: operands(1)}
	cancel := cmd.Flags().Bool("cancel", false, "let the node hold things again")
	noWait := cmd.Flags().Bool("no-wait", false, "return at once")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		node, err := c.node().DrainNode(cmd.Context(), args[0], *cancel)
		switch {
		case err != nil:
			return fmt.Errorf("cannot drain node %q: %w", args[0], err)
		case *cancel || *noWait:
			fmt.Fprintf(cmd.OutOrStdout(), "node %d is %s\n", node, choose(*cancel, "back in use", "draining"))
			return nil
		}
		return c.follow(cmd, node, admin.NodeDraining)
	}
	return cmd
}

func (c cli) nodeRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "remove NODE", Short: "Drain a node if it is up, and take it out of the cluster", Args: operands(1)}
	force := cmd.Flags().Bool("force", false, "remove a node that is down even if data is lost with it")
	noWait := cmd.Flags().Bool("no-wait", false, "return at once")
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *force && !*yes && !confirm(cmd, "Give up whatever only that node has?") {
			return errors.New("--force can lose data; add --yes to go ahead")
		}
		node, err := c.node().RemoveNode(cmd.Context(), args[0], *force)
		switch {
		case err != nil:
			return fmt.Errorf("cannot remove node %q: %w", args[0], err)
		case *noWait:
			fmt.Fprintf(cmd.OutOrStdout(), "node %d is leaving\n", node)
			return nil
		}
		return c.follow(cmd, node, admin.NodeLeaving)
	}
	return cmd
}

// follow reports on a node until it leaves a state. The work goes on if the command is interrupted.
func (c cli) follow(cmd *cobra.Command, node id.Node, state admin.NodeState) error {
	out := cmd.OutOrStdout()
	var told time.Time
	for {
		status, err := c.node().Status(cmd.Context())
		i := slices.IndexFunc(status.Nodes, func(n admin.NodeStatus) bool { return n.ID == node })
		switch {
		case err == nil && i < 0 || err != nil && c.wasRemoved():
			fmt.Fprintf(out, "node %d is removed\n", node)
			return nil
		case err != nil:
			return err
		case !status.Nodes[i].Up:
			return fmt.Errorf("node %d went down, and carries on when it is started again", node)
		case status.Nodes[i].State != state:
			fmt.Fprintf(out, "node %d is %s\n", node, status.Nodes[i].State)
			return nil
		case time.Since(told) > 5*time.Second:
			told = time.Now()
			fmt.Fprintf(out, "node %d is %s, with %s left\n", node, state, humanize.IBytes(status.Nodes[i].Capacity.Stored))
		}
		if err := chore.Sleep(cmd.Context(), 200*time.Millisecond); err != nil {
			return err
		}
	}
}

// wasRemoved reports whether the node that was being asked has stopped for that reason.
func (c cli) wasRemoved() bool {
	for range 20 {
		if node.Removed(c.settings.DataDir) {
			return true
		}
		time.Sleep(50 * time.Millisecond)
	}
	return false
}
