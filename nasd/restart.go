package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/ops/admin"
)

const (
	restartPoll = 100 * time.Millisecond
	// healthWait is how long the cluster has to become healthy before the first node restarts.
	healthWait = 10 * time.Second
	// returnWait is how long a node may be away.
	returnWait = 3 * time.Minute
)

func (c cli) restartCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restart NODE|--all",
		Short: "Restart nodes one at a time, each once the cluster is healthy",
		Long: "Restart nodes one at a time, each once the cluster is healthy.\n\n" +
			"A node runs the program that is installed now, and reads its config file again.\n" +
			"First that program checks the config, as `nasd up --check` does. If it fails on\n" +
			"any of the nodes, none is restarted.",
		Args: operands(0, 1),
	}
	all := cmd.Flags().Bool("all", false, "restart every node")
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		if *all == (len(names) == 1) {
			return errors.New("name one node, or give --all")
		}
		r := restarter{node: c.node(), out: cmd.OutOrStdout(), warnings: cmd.ErrOrStderr()}
		return r.run(cmd.Context(), names)
	}
	return cmd
}

// restarter is one `nasd node restart`.
type restarter struct {
	// node is the one on this machine, through which the others are reached. It may be among those that restart.
	node     *admin.Client
	out      io.Writer
	warnings io.Writer
}

// run restarts the nodes that are named, or all if none is.
func (r restarter) run(ctx context.Context, names []string) error {
	status, err := r.awaitFirstHealth(ctx)
	if err != nil {
		return fmt.Errorf("no node was restarted: %w", err)
	}
	if len(names) == 0 {
		for _, n := range status.Nodes {
			names = append(names, fmt.Sprint(n.ID))
		}
	}
	if err := r.checkConfigs(ctx, names); err != nil {
		return fmt.Errorf("no node was restarted: %w", err)
	}
	for _, name := range names {
		status, err = r.restart(ctx, name, status)
		if err != nil {
			return fmt.Errorf("cannot restart node %q: %w", name, err)
		}
	}
	return nil
}

// checkConfigs goes on past a refusal, so that the operator can mend every node at once.
func (r restarter) checkConfigs(ctx context.Context, names []string) error {
	var refusals []error
	for _, name := range names {
		waiting := startProgress(r.out, fmt.Sprintf("waiting for node %s to check its config", printable(name)))
		result, err := r.node.CheckRestart(ctx, name)
		waiting.stop()
		switch {
		case err != nil:
			refusals = append(refusals, fmt.Errorf("node %s: %w", printable(name), err))
		case !result.Checked:
			tooOld := choose(result.Node == 0, "the node on this machine", "it")
			fmt.Fprintf(r.warnings, "warning: the config of node %s is unchecked, as %s runs an older nasd; "+
				"`nasd up --check` with its flags checks it there\n", printable(name), tooOld)
		}
	}
	return errors.Join(refusals...)
}

// restart returns the cluster's status once the node is back and all is well again.
func (r restarter) restart(ctx context.Context, name string, before admin.Status) (admin.Status, error) {
	waiting := startProgress(r.out, fmt.Sprintf("waiting for node %s to agree to restart", printable(name)))
	node, err := r.node.RestartNode(ctx, name)
	waiting.stop()
	if err != nil {
		return before, err
	}
	status, err := r.awaitReturn(ctx, node, findNode(before, node).Started)
	if err != nil {
		return status, err
	}
	fmt.Fprintf(r.out, "node %d is back, with nasd %s\n", node, findNode(status, node).Version)
	return r.awaitHealth(ctx)
}

// awaitFirstHealth gives up soon, since nothing has been done that the cluster must get over.
func (r restarter) awaitFirstHealth(ctx context.Context) (admin.Status, error) {
	began := time.Now()
	return r.await(ctx, "the cluster to be healthy", func(status admin.Status, err error) (bool, error) {
		if err != nil || status.Restartable() {
			return true, err
		}
		if time.Since(began) > healthWait {
			return true, fmt.Errorf("the cluster is %s: %s", status.Health, strings.Join(status.Problems, "; "))
		}
		return false, nil
	})
}

// awaitReturn waits for a node to be up with another time of start than it had.
func (r restarter) awaitReturn(ctx context.Context, node id.Node, started time.Time) (admin.Status, error) {
	began := time.Now()
	return r.await(ctx, fmt.Sprintf("node %d to come back", node), func(status admin.Status, _ error) (bool, error) {
		if n := findNode(status, node); n.Up && !n.Started.Equal(started) {
			return true, nil
		}
		if time.Since(began) > returnWait {
			return true, errors.New("it has not come back; see its log, or run `nasd up --check` there")
		}
		return false, nil
	})
}

// awaitHealth waits for as long as repair takes, but not for ever for this machine's node.
func (r restarter) awaitHealth(ctx context.Context) (admin.Status, error) {
	answered := time.Now()
	return r.await(ctx, "the cluster to be healthy", func(status admin.Status, err error) (bool, error) {
		if err != nil {
			return time.Since(answered) > returnWait, err
		}
		answered = time.Now()
		return status.Restartable(), nil
	})
}

// await asks for the status until over says that the wait is, and returns its error then. Meanwhile it tells the operator why it waits.
func (r restarter) await(ctx context.Context, what string, over func(admin.Status, error) (bool, error)) (admin.Status, error) {
	waiting := startProgress(r.out, "waiting for "+what)
	defer waiting.stop()
	for {
		status, unanswered := r.node.Status(ctx)
		done, err := over(status, unanswered)
		switch {
		case done:
			return status, err
		case unanswered != nil:
			waiting.explain("the node on this machine does not answer")
		default:
			waiting.explain(strings.Join(status.Problems, "; "))
		}
		if err := chore.Sleep(ctx, restartPoll); err != nil {
			return status, err
		}
	}
}

// findNode returns a node's part of a status, which is zero if it has none.
func findNode(s admin.Status, node id.Node) admin.NodeStatus {
	if i := slices.IndexFunc(s.Nodes, func(n admin.NodeStatus) bool { return n.ID == node }); i >= 0 {
		return s.Nodes[i]
	}
	return admin.NodeStatus{}
}
