package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) statusCommand() *cobra.Command {
	fetch := func(ctx context.Context) (admin.Status, error) { return c.node().Status(ctx) }
	return listing("status", "Show the cluster's health, nodes and ranks", fetch, printStatus)
}

func printStatus(w io.Writer, s admin.Status) {
	fmt.Fprintf(w, "health\t%s\n", s.Health)
	for _, problem := range s.Problems {
		fmt.Fprintf(w, "\t%s\n", problem)
	}
	fmt.Fprintf(w, "space\t%s free of %s; all copies take %s\n",
		humanize.IBytes(s.Capacity.Free), humanize.IBytes(s.Capacity.Total), humanize.IBytes(s.Capacity.Stored))
	fmt.Fprintf(w, "copies\t%d, of which a write needs %d and now waits for %d; %d are queued\n",
		s.Copies.Target, s.Copies.Required, s.Copies.Sync, s.Copies.Backlog)
	if r := s.Repair; r.Left() > 0 {
		fmt.Fprintf(w, "repair\t%d missing, %d misplaced, %d damaged; %s copied\n",
			r.Missing, r.Misplaced, r.Damaged, humanize.IBytes(r.Copied))
	}
	fmt.Fprintf(w, "format\t%d\n", max(s.Format, wire.Format1))
	if pending := s.Upgrade.Summary(); pending != "" {
		fmt.Fprintf(w, "\t%s\n", pending)
	}
	fmt.Fprintln(w)
	printNodes(w, s.Nodes)
	fmt.Fprintln(w)
	printRanks(w, s.Ranks)
	if len(s.Addresses) > 0 {
		fmt.Fprintln(w)
		printAddresses(w, s.Addresses)
	}
}

func printRanks(w io.Writer, ranks []admin.RankStatus) {
	fmt.Fprint(w, "RANK\tLEADER\tVOTERS\tLEARNERS\tINODES\tREQUESTS\n")
	for _, r := range ranks {
		leader := choose(r.Leader.IsValid(), r.Leader.String(), "none")
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\t%d\t%d\n", r.ID, leader, listNodes(r.Voters), listNodes(r.Learners), r.Inodes, r.Requests)
	}
}

func listNodes(nodes []id.Node) string {
	if len(nodes) == 0 {
		return "-"
	}
	var ids []string
	for _, node := range nodes {
		ids = append(ids, fmt.Sprint(node))
	}
	return strings.Join(ids, ",")
}
