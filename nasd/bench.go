package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/ops/bench"
)

const (
	maxBenchClients = 1024
	maxBenchTime    = time.Hour
	maxBenchSize    = 1 << 40
)

func (c cli) benchCommand() *cobra.Command {
	var cmd *cobra.Command
	var size string
	var head netip.Addr
	o := bench.Options{Time: 2 * time.Second, Password: func() (string, error) { return askPassword(cmd, "Password: ") }}
	fetch := func(ctx context.Context) ([]bench.Result, error) {
		bytes, err := tuning.ParseSize(size, 1<<20, maxBenchSize)
		o.MiB = int(bytes >> 20)
		switch {
		case err != nil:
			return nil, fmt.Errorf("--size: %w", err)
		case o.Clients < 1 || o.Clients > maxBenchClients:
			return nil, fmt.Errorf("--clients is from 1 to %d", maxBenchClients)
		case o.Time < 10*time.Millisecond || o.Time > maxBenchTime:
			return nil, errors.New("--time is from 10ms to 1h")
		case head.IsValid() && cmd.Flags().NArg() > 0:
			return nil, errors.New("give --head or a URL, and not both")
		}
		ctx, restoreSignals := interruptible(ctx)
		defer restoreSignals()
		if cmd.Flags().NArg() > 0 {
			return bench.Server(ctx, cmd.Flags().Arg(0), o)
		}
		return bench.Cluster(ctx, c.node(), head, o)
	}
	cmd = listing("bench [URL]", "Measure this cluster, or any nfs://HOST/EXPORT or smb://USER@HOST/SHARE", fetch, printResults)
	cmd.Args = operands(0, 1)
	flags := cmd.Flags()
	flags.Var(config.Duration(&o.Time), "time", "the length of each workload")
	flags.StringVar(&size, "size", "512MiB", "the size of the large file")
	flags.IntVar(&o.Clients, "clients", 16, "how many clients work at once; SMB gets a quarter")
	flags.TextVar(&head, "head", head, "the `address` of the head to call")
	return withPassword(cmd)
}

func printResults(w io.Writer, all []bench.Result) {
	fmt.Fprintln(w, "WORKLOAD\tRATE\tP50 MS\tP99 MS\tP99.9 MS")
	for _, r := range all {
		fmt.Fprintf(w, "%s\t%.0f %s\t%.3f\t%.3f\t%.3f\n", r.Workload, r.Rate, r.Unit, r.Median, r.P99, r.P999)
	}
}
