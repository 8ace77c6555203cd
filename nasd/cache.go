package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/nasd/internal/config"
)

func cacheCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate --trace FILE --entries N",
		Args:  operands(0),
		Short: "Replay a trace through each cache policy, and print its name, hit ratio and mean cost",
	}
	trace := cmd.Flags().String("trace", "", "a `FILE` with one key on each line; - is standard input")
	entries := cmd.Flags().Int("entries", 0, "how many keys the cache holds")
	costs := cmd.Flags().StringSlice("costs", []string{"1"}, "the costs of a miss, of which each key has one")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		parsed, err := parseCosts(*costs)
		switch {
		case err != nil:
			return err
		case *entries < 1:
			return errors.New("give --entries, a number from 1")
		case *trace == "":
			return errors.New("give --trace, a file with one key on each line")
		case *trace == "-":
			return simulate(cmd.OutOrStdout(), cmd.InOrStdin(), *entries, parsed, *asJSON)
		}
		file, err := os.Open(*trace)
		if err != nil {
			return fmt.Errorf("cannot read the trace: %w", err)
		}
		defer file.Close()
		return simulate(cmd.OutOrStdout(), file, *entries, parsed, *asJSON)
	}
	return group("cache", "Compare the cache policies", cmd)
}

func parseCosts(texts []string) (costs []float64, err error) {
	const least, most = 1e-9, 1e12
	for _, text := range texts {
		cost, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if err != nil || !(cost >= least && cost <= most) {
			return nil, fmt.Errorf("--costs: %q is not a number from %g to %g", text, least, most)
		}
		costs = append(costs, cost)
	}
	if costs == nil {
		return nil, errors.New("--costs is empty; give a list such as 1,1,10")
	}
	return costs, nil
}

// anyLineEnd splits at CR and at LF. The blank line that this makes of CRLF is no key.
func anyLineEnd(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if end := bytes.IndexAny(data, "\r\n"); end >= 0 {
		return end + 1, data[:end], nil
	}
	return bufio.ScanLines(data, atEOF)
}

func simulate(out io.Writer, trace io.Reader, entries int, costs []float64, asJSON bool) error {
	var caches []*evict.Simulation
	for _, kind := range evict.Kinds() {
		caches = append(caches, evict.Simulate(kind, entries, costs))
	}
	lines := bufio.NewScanner(config.Text(trace))
	keys := 0
	lines.Split(anyLineEnd)
	for lines.Scan() {
		if key := bytes.TrimSpace(lines.Bytes()); len(key) > 0 {
			keys++
			for _, cache := range caches {
				cache.Request(key)
			}
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("key %d of the trace is over 64 KiB; it must have one key on each line", keys+1)
	case err != nil:
		return fmt.Errorf("cannot read the trace: %w", err)
	case keys == 0:
		return errors.New("the trace has no keys")
	}
	var results []simulated
	for i, kind := range evict.Kinds() {
		r := simulated{Policy: kind}
		r.HitRatio, r.MeanCost = caches[i].Result()
		results = append(results, r)
		if !asJSON {
			fmt.Fprintf(out, "%s\t%.6f\t%.6f\n", kind, r.HitRatio, r.MeanCost)
		}
	}
	if asJSON {
		return printJSON(out, results)
	}
	return nil
}

// simulated is an entry of `nasd cache simulate --json`.
type simulated struct {
	Policy   evict.Kind `json:"policy"`
	HitRatio float64    `json:"hit_ratio"`
	MeanCost float64    `json:"mean_cost"`
}
