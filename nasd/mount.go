package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/exports/fuse"
	"github.com/nasd-project/nasd/exports/guest"
)

func (c cli) mountCommand() *cobra.Command {
	return c.asGuest(&cobra.Command{
		Use:   "mount SHARE DIR",
		Short: "Mount a share with FUSE, in the foreground",
		Long: "Mount a share with FUSE, in the foreground, until it is unmounted or signalled.\n\n" +
			"The mount is a head of its own, and learns the cluster's secret: use it only on\n" +
			"trusted machines. Root's mount is open to all users.",
		Args: operands(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := c.mountShare(cmd, args[0], args[1]); err != nil {
				return fmt.Errorf("cannot mount %q: %w", args[0], err)
			}
			return nil
		},
	})
}

func (c cli) mountShare(cmd *cobra.Command, share, dir string) error {
	name, below := splitShare(share)
	if below != "/" {
		return errors.New("only a whole share can be mounted")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	return c.withTree(cmd, name, func(ctx context.Context, tree *guest.Tree) error { return c.mount(ctx, cmd, tree, dir) })
}

func (c cli) mount(ctx context.Context, cmd *cobra.Command, tree *guest.Tree, dir string) error {
	if _, err := os.Stat(dir); errors.Is(err, syscall.ENOTCONN) { // An earlier mount was killed.
		if err := fuse.Detach(dir); err != nil {
			return err
		}
	}
	signal.Ignore(syscall.SIGPIPE)
	mounted, err := fuse.Mount(tree, dir, c.log())
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "ready: %s is mounted on %s\n", tree.Share.Name, dir)
	select {
	case <-mounted.Ended():
		return nil
	case <-tree.Life().Done():
		return errors.Join(context.Cause(tree.Life()), mounted.Unmount())
	case <-ctx.Done():
	}
	if err := mounted.Unmount(); err != nil {
		return err
	}
	warn := time.After(time.Second)
	for {
		select {
		case <-mounted.Ended():
			return nil
		case <-warn:
			c.log().Warn("unmounted; waiting for the files that are still open, or for another signal")
		}
	}
}
