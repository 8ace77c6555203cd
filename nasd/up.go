package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/nasd/internal/installed"
	"github.com/nasd-project/nasd/nasd/node"
)

const (
	stopTimeout = time.Minute
	// memoryOverhead is for what has a fixed bound: connections, uploads, the object index and etcd.
	memoryOverhead = 256 << 20
)

func (c cli) upCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Run a node in the foreground",
		Long: "Run a node in the foreground. With no flags this is a whole NAS on 127.0.0.1.\n\n" +
			"Each flag but --check and --json is also a key of the --config file and a variable:\n" +
			"--nfs-port is nfs-port and NASD_NFS_PORT. Flags win over variables, and variables\n" +
			"over the file.",
		Args: operands(0),
	}
	c.settings.AddFlags(cmd.Flags())
	check := cmd.Flags().Bool("check", false, "start nothing, and fail if a start would; the node may be running")
	asJSON := cmd.Flags().Bool("json", false, "with --check, print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config := c.settings.Config
		config.Version = version()
		config.Log = c.log()
		switch {
		case *check:
			return checkStart(cmd.Context(), cmd.OutOrStdout(), config, *asJSON)
		case *asJSON:
			return errors.New("--json needs --check")
		}
		return c.up(cmd.Context(), cmd.OutOrStdout(), config)
	}
	return cmd
}

func (c cli) up(ctx context.Context, out io.Writer, config node.Config) error {
	started := time.Now()
	config.Linger = lingerProcess
	program := installed.Program{Args: os.Args, DataDir: config.DataDir, ConfigFile: c.settings.File()}
	// The path is taken now, because the kernel gives another once an upgrade has replaced the file.
	if path, err := os.Executable(); err == nil {
		program.Path = path
		config.CheckRestart = program.Check
	}
	limitMemory(config)
	// etcd would send its peers' traffic through a web proxy.
	_ = os.Unsetenv("HTTPS_PROXY")
	_ = os.Unsetenv("https_proxy")
	// Whoever waited for "ready" may have stopped reading our output.
	signal.Ignore(syscall.SIGPIPE)
	ctx, restoreSignals := signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT)
	defer restoreSignals()

	n, err := node.Start(ctx, config)
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	printWelcome(out, n, config)
	fmt.Fprintf(out, "ready in %.2f s\n", time.Since(started).Seconds())
	notifySystemd()

	var cause error
	select {
	case <-ctx.Done():
	case cause = <-n.Failed():
	}
	restoreSignals() // A second signal ends the process at once.
	switch {
	case cause == nil:
		config.Log.Info("stopping")
		return stopNode(n, stopTimeout)
	case errors.Is(cause, node.ErrRestart):
		config.Log.Info("restarting")
		if err := stopNode(n, stopTimeout); err != nil {
			config.Log.Warn(err.Error())
		}
		return program.Exec()
	case errors.Is(cause, mesh.ErrRemoved):
		config.Log.Info(cause.Error())
		return stopNode(n, 0)
	default:
		_ = stopNode(n, 0) // The first failure is the one to report.
		return fmt.Errorf("storage failed: %w; nothing acknowledged is lost: check the disk and its free space, then start nasd again", cause)
	}
}

// stopNode gives the node some time to finish its calls and commit its buffered writes.
func stopNode(n *node.Node, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return n.Stop(ctx)
}

// notifySystemd ends the wait of `systemctl start`.
func notifySystemd() { _, _ = daemon.SdNotify(false, daemon.SdNotifyReady) }

// limitMemory keeps garbage from doubling the memory that the settings allow.
func limitMemory(c node.Config) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(c.WriteBuffer+c.ReadCache+c.SmallCache+c.MetadataCache) + memoryOverhead)
	}
}
