package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/ops/doctor"
)

func (c cli) doctorCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]doctor.Finding, error) {
		ctx, restoreSignals := interruptible(ctx)
		defer restoreSignals()
		return doctor.Examine(ctx, c.node())
	}
	const short = "Try both protocols on every head, check ports, clocks and space, and say what to fix"
	return verdict("doctor", short, fetch, printFindings, judgeFindings)
}

func judgeFindings(all []doctor.Finding) error {
	if slices.ContainsFunc(all, func(f doctor.Finding) bool { return f.Result == doctor.Failed }) {
		return errors.New("some checks failed")
	}
	return nil
}

func printFindings(w io.Writer, all []doctor.Finding) {
	for _, f := range all {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", f.Result, f.Check, f.Subject, f.Detail)
		if f.Fix != "" {
			fmt.Fprintf(w, "\t\t\tto fix: %s\n", f.Fix)
		}
	}
}
