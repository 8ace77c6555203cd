package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/mesh"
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
			"Each flag is also a key of the --config file and a variable: --nfs-port is\n" +
			"nfs-port and NASD_NFS_PORT. Flags win over variables, and variables over the file.",
		Args: operands(0),
		RunE: func(cmd *cobra.Command, _ []string) error { return c.up(cmd.Context(), cmd.OutOrStdout()) },
	}
	c.settings.AddFlags(cmd.Flags())
	return cmd
}

func (c cli) up(ctx context.Context, out io.Writer) error {
	started := time.Now()
	config := c.settings.Config
	config.Version, config.Linger = version(), lingerProcess
	config.Log = c.log()
	program, err := os.Executable() // Once an upgrade has replaced it, the kernel gives another name.
	if err == nil {
		config.CanRestart = func() error { return canRun(program) }
	}
	limitMemory(config)
	// etcd would send its peers' traffic through a web proxy.
	_, _ = os.Unsetenv("HTTPS_PROXY"), os.Unsetenv("https_proxy")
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

	timeout, again := stopTimeout, false
	select {
	case <-ctx.Done():
		config.Log.Info("stopping")
	case err = <-n.Failed():
		again = errors.Is(err, node.ErrRestart)
		if again {
			config.Log.Info("restarting")
			err = nil
			break
		}
		if errors.Is(err, mesh.ErrRemoved) {
			config.Log.Info(err.Error())
			timeout, err = 0, nil
			break
		}
		timeout, err = 0, fmt.Errorf("storage failed: %w; nothing acknowledged is lost: check the disk and its free space, then start nasd again", err)
	}
	restoreSignals() // A second signal ends the process at once.
	stopCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	err = cmp.Or(err, n.Stop(stopCtx))
	if !again {
		return err
	} else if err != nil {
		config.Log.Warn(err.Error())
	}
	return fmt.Errorf("cannot run %s again: %w", program, syscall.Exec(program, os.Args, os.Environ()))
}

func canRun(program string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if err := exec.CommandContext(ctx, program, "version").Run(); err != nil {
		return fmt.Errorf("its program %s no longer runs: %w", program, err)
	}
	return nil
}

// notifySystemd ends the wait of `systemctl start`.
func notifySystemd() { _, _ = daemon.SdNotify(false, daemon.SdNotifyReady) }

// limitMemory keeps garbage from doubling the memory that the settings allow.
func limitMemory(c node.Config) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(c.WriteBuffer+c.ReadCache+c.SmallCache+c.MetadataCache) + memoryOverhead)
	}
}
