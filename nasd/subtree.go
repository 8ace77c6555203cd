package main

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) subtreeCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]admin.Subtree, error) { return c.node().Subtrees(ctx) }
	return group("subtree", "List, move and pin the subtrees that ranks own",
		listing("list", "List the split points", fetch, printSubtrees),
		&cobra.Command{
			Use:   "move SHARE/PATH RANK",
			Short: "Move a directory's subtree to a rank",
			Args:  operands(2),
			RunE:  c.moveSubtree,
		},
		&cobra.Command{
			Use:   "pin SHARE/PATH [RANK]",
			Short: "Keep a subtree on its rank, or on the one given",
			Args:  operands(1, 2),
			RunE:  c.pinSubtree(true),
		},
		&cobra.Command{
			Use:   "unpin SHARE/PATH",
			Short: "Let the balancer move a subtree again",
			Args:  operands(1),
			RunE:  c.pinSubtree(false),
		})
}

func (c cli) moveSubtree(cmd *cobra.Command, args []string) error {
	rank, err := strconv.ParseUint(strings.TrimSpace(args[1]), 10, 32)
	if err != nil {
		return fmt.Errorf("%q is not a rank; `nasd status` lists their numbers", args[1])
	}
	if err := c.node().MoveSubtree(cmd.Context(), args[0], id.Rank(rank)); err != nil {
		return fmt.Errorf("cannot move %q: %w", args[0], err)
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%s is on rank %d\n", printable(args[0]), rank)
	return nil
}

func (c cli) pinSubtree(pinned bool) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 2 {
			if err := c.moveSubtree(cmd, args); err != nil {
				return err
			}
		}
		rank, err := c.node().PinSubtree(cmd.Context(), args[0], pinned)
		if err != nil {
			return fmt.Errorf("cannot %s %q: %w", cmd.Name(), args[0], err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s %s rank %d\n", printable(args[0]), choose(pinned, "is pinned to", "may move from"), rank)
		return nil
	}
}

func printSubtrees(w io.Writer, subtrees []admin.Subtree) {
	fmt.Fprint(w, "PATH\tRANK\tPINNED\tREQUESTS/S\n")
	for _, s := range subtrees {
		fmt.Fprintf(w, "%s\t%d\t%s\t%.0f\n", printable(s.Path), s.Rank, choose(s.Pinned, "yes", "no"), s.Rate)
	}
}

func (c cli) balancerCommand() *cobra.Command {
	turn := func(state, short string) *cobra.Command {
		return &cobra.Command{Use: state, Short: short, Args: operands(0), RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := c.node().Tune(cmd.Context(), tuning.Changes{"balancer": state}); err != nil {
				return fmt.Errorf("cannot turn the balancer %s: %w", state, err)
			}
			fmt.Fprintln(cmd.OutOrStdout(), "the balancer is", state)
			return nil
		}}
	}
	fetch := func(ctx context.Context) ([]coordination.Move, error) { return c.node().History(ctx) }
	return group("balancer", "Turn the balancer on or off, and see what it has done",
		turn("on", "Let ranks move subtrees by themselves"),
		turn("off", "Leave subtrees where they are"),
		listing("history", "List the latest moves and their reasons", fetch, printHistory))
}

func printHistory(w io.Writer, moves []coordination.Move) {
	fmt.Fprint(w, "TIME\tFROM\tTO\tINODES\tFROZEN\tPATHS\tREASON\n")
	for _, m := range moves {
		paths := make([]string, len(m.Paths))
		for i, path := range m.Paths {
			paths[i] = printable(path)
		}
		fmt.Fprintf(w, "%s\t%d\t%d\t%d\t%.0f ms\t%s\t%s\n", m.Time.Local().Format(time.DateTime), m.From, m.To, m.Inodes, m.FrozenMS,
			strings.Join(paths, " "), m.Reason+choose(m.Error != "", "; given up: "+m.Error, ""))
	}
}
