package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/ops/admin"
)

const (
	restartPoll = 100 * time.Millisecond
	// returnWait is how long a node has to come back, and calmWait how long the health has to be ok before the first.
	returnWait, calmWait = 3 * time.Minute, 10 * time.Second
)

func (c cli) restartCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restart NODE|--all", Short: "Restart nodes one at a time, each once the cluster is healthy", Args: operands(0, 1),
		Long: "Restart nodes one at a time, each once the cluster is healthy.\n\n" +
			"A node runs the program that is installed now, and reads its config file again.",
	}
	all := cmd.Flags().Bool("all", false, "restart every node")
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		if *all == (len(names) == 1) {
			return errors.New("name one node, or give --all")
		}
		status, err := c.awaitHealth(cmd, calmWait)
		if err != nil {
			return fmt.Errorf("no node was restarted: %w", err)
		}
		for i := 0; *all && i < len(status.Nodes); i++ {
			names = append(names, fmt.Sprint(status.Nodes[i].ID))
		}
		for _, name := range names {
			status, err = c.restart(cmd, name, status)
			if err != nil {
				return fmt.Errorf("cannot restart node %q: %w", name, err)
			}
		}
		return nil
	}
	return cmd
}

func (c cli) restart(cmd *cobra.Command, name string, before admin.Status) (admin.Status, error) {
	node, err := c.node().RestartNode(cmd.Context(), name)
	if err != nil {
		return before, err
	}
	in := func(s admin.Status) admin.NodeStatus {
		if i := slices.IndexFunc(s.Nodes, func(n admin.NodeStatus) bool { return n.ID == node }); i >= 0 {
			return s.Nodes[i]
		}
		return admin.NodeStatus{}
	}
	for deadline := time.Now().Add(returnWait); time.Now().Before(deadline); time.Sleep(restartPoll) {
		// The node that is asked may be the one that is away.
		if now, err := c.node().Status(cmd.Context()); err == nil && in(now).Up && !in(now).Started.Equal(in(before).Started) {
			fmt.Fprintf(cmd.OutOrStdout(), "node %d is back, with nasd %s\n", node, in(now).Version)
			return c.awaitHealth(cmd, math.MaxInt64)
		}
	}
	return before, errors.New("it has not come back; see its log")
}

func (c cli) awaitHealth(cmd *cobra.Command, patience time.Duration) (admin.Status, error) {
	for began, told := time.Now(), time.Now(); ; time.Sleep(restartPoll) {
		status, err := c.node().Status(cmd.Context())
		problems := strings.Join(status.Problems, "; ")
		switch {
		case err != nil || status.Health == admin.Healthy:
			return status, err
		case time.Since(began) > patience:
			return status, fmt.Errorf("the cluster is %s: %s", status.Health, problems)
		case time.Since(told) > calmWait+time.Second:
			told = time.Now()
			fmt.Fprintln(cmd.OutOrStdout(), "waiting:", problems)
		}
	}
}
