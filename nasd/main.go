// Nasd is a scale-out NAS in one binary. See docs/reference/commands.md.
package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/ops/admin"
)

func main() {
	if err := rootCommand().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "nasd:", oneLine(err.Error()))
		os.Exit(1)
	}
}

// cli is what the commands share.
type cli struct{ settings *config.Settings }

func (c cli) node() *admin.Client { return admin.NewClient(c.settings.DataDir) }

func rootCommand() *cobra.Command {
	c := cli{config.New()}
	root := &cobra.Command{
		Use:               "nasd",
		Short:             "A scale-out NAS in one binary",
		Version:           version(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(*cobra.Command, []string) error { return c.settings.Resolve(os.Getenv) },
	}
	c.settings.AddLocationFlags(root.PersistentFlags())
	addTask(root, "cluster", "Run a cluster:",
		c.upCommand(),
		c.tokenCommand(),
		c.nodeCommand(),
		c.addressCommand(),
		c.upgradeCommand(),
	)
	addTask(root, "share", "Share files:",
		c.shareCommand(),
		c.userCommand(),
		c.groupCommand(),
		c.viewCommand(),
	)
	addTask(root, "files", "Work with files:",
		c.fsCommand(),
		c.mountCommand(),
		c.importCommand(),
		c.trashCommand(),
	)
	addTask(root, "watch", "See how it is doing:",
		c.statusCommand(),
		c.doctorCommand(),
		c.clientsCommand(),
		c.locksCommand(),
	)
	addTask(root, "protect", "Verify, back up and recover:",
		c.checkCommand(),
		c.scrubCommand(),
		c.backupCommand(),
		c.restoreCommand(),
		c.recoverCommand(),
	)
	addTask(root, "tune", "Measure and tune:",
		c.benchCommand(),
		c.tuneCommand(),
		c.subtreeCommand(),
		c.balancerCommand(),
		cacheCommand(),
	)
	root.AddCommand(
		versionCommand(),
		lingerCommand(),
	)
	return root
}

// addTask adds commands under one heading of `nasd --help`.
func addTask(root *cobra.Command, id, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: id, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = id
		root.AddCommand(cmd)
	}
}

// group returns a command that only holds others. Left to itself, cobra would
// answer a misspelt one with help and success.
func group(name, short string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(members...)
	return cmd
}

// operands accepts any of these numbers of arguments, and otherwise shows the command's usage line.
func operands(counts ...int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if !slices.Contains(counts, len(args)) {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}
