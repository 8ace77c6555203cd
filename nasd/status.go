package main

import (
	"context"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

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
	fmt.Fprintf(w, "space\t%s stored, %s free of %s\n", humanize.IBytes(s.Capacity.Stored), humanize.IBytes(s.Capacity.Free), humanize.IBytes(s.Capacity.Total))
	fmt.Fprint(w, "\nNODE\tADDRESS\tSTATE\tVERSION\n")
	for _, n := range s.Nodes {
		fmt.Fprintf(w, "%d\t%v\t%s\t%s\n", n.ID, n.Address, choose(n.Up, "up", "down"), n.Version)
	}
	fmt.Fprint(w, "\nRANK\tLEADER\tINODES\tREQUESTS\n")
	for _, r := range s.Ranks {
		fmt.Fprintf(w, "%d\t%s\t%d\t%d\n", r.ID, choose(r.Leader.IsValid(), r.Leader.String(), "none"), r.Inodes, r.Requests)
	}
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
