package main

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"os/signal"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/exports/guest"
)

// joinTimeout bounds a command's wait for a cluster that it has yet to reach.
const joinTimeout = 20 * time.Second

// asGuest lets a command run on a machine without a node.
func (c cli) asGuest(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().String("join", "", "reach the cluster with this `TOKEN`, in place of a node on --data")
	return cmd
}

func (c cli) log() *slog.Logger {
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: c.settings.LogLevel}))
}

// token returns the one given for this command. It ignores the config file, which may still hold the expired one that its node joined with.
func (c cli) token(cmd *cobra.Command) string {
	flag, _ := cmd.Flags().GetString("join")
	return cmp.Or(flag, os.Getenv("NASD_JOIN"))
}

// withTree runs do on a share, under a context that a signal ends, and then commits what it wrote.
func (c cli) withTree(cmd *cobra.Command, share string, do func(context.Context, *guest.Tree) error) error {
	ctx, restoreSignals := interruptible(cmd.Context())
	defer restoreSignals()
	joining, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	head, err := guest.Join(joining, guest.Config{Token: c.token(cmd), DataDir: c.settings.DataDir, Log: c.log()})
	if err != nil {
		return err
	}
	tree, err := head.Tree(share)
	if err == nil {
		err = do(ctx, tree)
	}
	return closeAfter(ctx, err, head.Close)
}

// interruptible returns a context that the first signal ends. A second ends the process.
func interruptible(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, restoreSignals := signal.NotifyContext(parent, syscall.SIGTERM, syscall.SIGINT)
	context.AfterFunc(ctx, restoreSignals)
	return ctx, restoreSignals
}

func closeAfter(ctx context.Context, err error, close func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	return cmp.Or(err, close(ctx))
}

// splitShare takes SHARE/PATH apart. The path starts with a slash.
func splitShare(whole string) (share, below string) {
	share, below, _ = strings.Cut(strings.TrimLeft(whole, "/"), "/")
	return share, path.Clean("/" + below)
}
