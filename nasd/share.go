package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) shareCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]*share.Share, error) { return c.node().Shares(ctx) }
	usage := func(ctx context.Context) ([]admin.ShareUsage, error) { return c.node().Usage(ctx) }
	return group("share", "Add, list, change and remove shares",
		c.shareEditCommand("add", "Create an empty share, open to loopback unless --allow is given", (*admin.Client).AddShare),
		listing("list", "List the shares", fetch, printShares),
		c.shareEditCommand("set", "Change the options that are given, and keep the others", (*admin.Client).SetShare),
		listing("usage", "Show what each share holds, beside its quotas", usage, printUsage),
		c.shareRemoveCommand("Remove a share and delete its files", "Delete share %q and all its files for good?"))
}

type shareEdit func(*admin.Client, context.Context, string, admin.ShareChange) (share.Share, error)

func (c cli) shareEditCommand(verb, short string, edit shareEdit) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " NAME", Short: short, Args: operands(1), ValidArgsFunction: c.completeShares}
	change := shareFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := edit(c.node(), cmd.Context(), args[0], change())
		if err != nil {
			return fmt.Errorf("cannot %s share %q: %w", verb, args[0], err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "/%s is open to %s (%s)\n", result.Name, describeClients(result.Allow), describeOptions(&result.Options))
		return nil
	}
	return cmd
}

func (c cli) shareRemoveCommand(short, question string) *cobra.Command {
	cmd := &cobra.Command{Use: "remove NAME", Short: short, Args: operands(1), ValidArgsFunction: c.completeShares}
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name := args[0]
		err := c.node().RemoveShare(cmd.Context(), name, *yes)
		if errors.Is(err, admin.ErrHasFiles) {
			err = fmt.Errorf("%w; add --yes to delete them for good", err)
			if confirm(cmd, fmt.Sprintf(question, name)) {
				err = c.node().RemoveShare(cmd.Context(), name, true)
			}
		}
		if err != nil {
			return fmt.Errorf("cannot remove share %q: %w", name, err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "removed /%s\n", name)
		return nil
	}
	return cmd
}

func printShares(w io.Writer, shares []*share.Share) {
	fmt.Fprint(w, "NAME\tOPTIONS\tCLIENTS\n")
	for _, s := range shares {
		fmt.Fprintf(w, "%s\t%s\t%s\n", s.Name, describeOptions(&s.Options), describeClients(s.Allow))
	}
}

func printUsage(w io.Writer, shares []admin.ShareUsage) {
	fmt.Fprint(w, "NAME\tUSED\tQUOTA\tFILES\tQUOTA\tTRASH\n")
	for _, u := range shares {
		quota := choose(u.Quota > 0, humanize.IBytes(u.Quota), "-")
		quotaFiles := choose(u.QuotaFiles > 0, fmt.Sprint(u.QuotaFiles), "-")
		trash := humanize.IBytes(u.TrashBytes) + " in " + countFiles(u.TrashFiles)
		fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%s\t%s\n", u.Name, humanize.IBytes(u.Bytes), quota, u.Files, quotaFiles, trash)
	}
}

func describeOptions(o *share.Options) string {
	parts := []string{choose(o.ReadOnly, "read-only", "read-write")}
	addIf := func(set bool, text string) {
		if set {
			parts = append(parts, text)
		}
	}
	addIf(o.Squash == share.SquashNone, "no squash")
	addIf(o.Squash != share.SquashNone, fmt.Sprintf("%s squashed to %d:%d", o.Squash, o.AnonUID, o.AnonGID))
	addIf(o.ReservedPort, "reserved ports only")
	addIf(o.Spread > 0, fmt.Sprint("spread ", o.Spread))
	addIf(len(o.Readers) > 0, "readers "+strings.Join(o.Readers, " "))
	addIf(len(o.Writers) > 0, "writers "+strings.Join(o.Writers, " "))
	addIf(o.Class != share.Normal, string(o.Class)+" class")
	addIf(o.Layout == share.Together, "together")
	addIf(o.Quota > 0, "quota "+humanize.IBytes(o.Quota))
	addIf(o.QuotaFiles > 0, "at most "+countFiles(o.QuotaFiles))
	addIf(o.Trash > 0, "trash "+tuning.FormatDuration(o.Trash.Duration()))
	addIf(len(o.Sources) > 0, "a view")
	addIf(o.Guest, "guests")
	addIf(o.Encrypt, "encrypted")
	addIf(o.ContinuouslyAvailable, "continuously available")
	addIf(o.TimeMachine, "Time Machine")
	return strings.Join(parts, ", ")
}

func describeClients(allow []netip.Prefix) string {
	names := make([]string, len(allow))
	for i, clients := range allow {
		names[i] = clients.String()
	}
	return choose(len(names) > 0, strings.Join(names, ", "), "nobody")
}
