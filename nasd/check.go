package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) checkCommand() *cobra.Command {
	fetch := func(ctx context.Context) (admin.Checked, error) { return c.node().Check(ctx) }
	return verdict("check", "Verify the namespace, that its replicas agree, and that every object has its copies", fetch, printChecked, judgeChecked)
}

func judgeChecked(found admin.Checked) error {
	if found.OK {
		return nil
	}
	return errors.New("the check found problems")
}

func printChecked(w io.Writer, found admin.Checked) {
	for _, problem := range found.Problems {
		fmt.Fprintln(w, problem)
	}
	for _, note := range found.Notes {
		fmt.Fprintln(w, "note:", note)
	}
	result := "no problems"
	if !found.OK {
		result = "see above"
	}
	if found.Lost+found.Short > 0 {
		result = fmt.Sprintf("%d objects have no good copy, and %d too few", found.Lost, found.Short)
	}
	fmt.Fprintf(w, "checked %d inodes and %d objects: %s\n", found.Inodes, found.Objects, result)
}

func (c cli) scrubCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]admin.Scrubbed, error) { return c.node().Scrub(ctx) }
	return verdict("scrub", "Read every copy of every object now, and mend those that are damaged", fetch, printScrubbed, judgeScrubbed)
}

func judgeScrubbed(nodes []admin.Scrubbed) error {
	if slices.ContainsFunc(nodes, func(n admin.Scrubbed) bool { return n.Unmended > 0 || n.Error != "" }) {
		return errors.New("some copies were not read or not mended; `nasd check` names their inodes")
	}
	return nil
}

func printScrubbed(w io.Writer, nodes []admin.Scrubbed) {
	fmt.Fprint(w, "NODE\tADDRESS\tOBJECTS\tREAD\tDAMAGED\tUNMENDED\n")
	for _, n := range nodes {
		fmt.Fprintf(w, "%d\t%v\t%d\t%s\t%d\t%d\t%s\n", n.Node, n.Address, n.Objects, humanize.IBytes(n.Bytes), n.Damaged, n.Unmended, n.Error)
	}
}
