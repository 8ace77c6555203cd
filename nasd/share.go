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
	"github.com/nasd-project/nasd/nasd/internal/config"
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
	var change admin.ShareChange
	f := cmd.Flags()
	f.Var(config.Clients(&change.Allow), "allow", "the whole client list (repeatable)")
	f.Var(config.Clients(&change.AddAllow), "add-allow", "add to the client list (repeatable)")
	f.Var(config.Clients(&change.RemoveAllow), "remove-allow", "take an entry off the client list (repeatable)")
	f.Var(config.Names(&change.Readers), "readers", "the SMB users and @groups who may only read; \"\" empties the list")
	f.Var(config.Names(&change.Writers), "writers", "those who may write; with neither list, all users may")
	switches := []struct {
		flag, usage string
		option      **bool
	}{
		{"read-only", "refuse changes; undo with --read-only=false", &change.ReadOnly},
		{"reserved-port", "admit only NFS calls from ports below 1024", &change.ReservedPort},
		{"guest", "admit SMB clients without a login, as the anonymous user", &change.Guest},
		{"encrypt", "admit only SMB clients that encrypt", &change.Encrypt},
		{"continuously-available", "write through, so that SMB handles outlive their head", &change.ContinuouslyAvailable},
		{"time-machine", "offer the share to Time Machine", &change.TimeMachine},
	}
	for _, s := range switches {
		f.Bool(s.flag, false, s.usage)
	}
	anonUID := f.Uint32("anon-uid", share.Nobody, "the user that squashed clients act as")
	anonGID := f.Uint32("anon-gid", share.Nobody, "the group that squashed clients act as")
	spread := f.Uint8("spread", 0, "put new directories in this many top `LEVELS` on the ranks in turn")
	class, layout := share.Normal, share.Striped
	f.Var(config.Choice(&class, share.High, share.Normal, share.Low), "class", "what its I/O is worth to a busy server: high, normal or low")
	f.Var(config.Choice(&layout, share.Striped, share.Together), "layout", "striped over all servers, or each directory together")
	quota, quotaFiles, trash := new(uint64), new(uint64), new(share.Seconds)
	f.Var(config.Quota(quota), "quota", "the most that its files may hold, or off")
	f.Var(config.Count(quotaFiles), "quota-files", "the most files and directories that it may have, or off")
	f.Var(config.Retention(trash), "trash", "how long deleted files are kept, or off")
	squashes := []struct {
		flag, usage string
		on, off     share.Squash
	}{
		{"root-squash", "root on a client acts as the anonymous user (the default)", share.SquashRoot, share.SquashNone},
		{"no-root-squash", "root on a client is root here, as backups that keep owners need", share.SquashNone, share.SquashRoot},
		{"all-squash", "every user acts as the anonymous user", share.SquashAll, share.SquashRoot},
	}
	for _, s := range squashes {
		f.Bool(s.flag, false, s.usage)
	}
	cmd.MarkFlagsMutuallyExclusive(squashes[0].flag, squashes[1].flag, squashes[2].flag)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, s := range switches {
			on, _ := f.GetBool(s.flag)
			*s.option = ifGiven(cmd, s.flag, &on)
		}
		change.AnonUID, change.AnonGID = ifGiven(cmd, "anon-uid", anonUID), ifGiven(cmd, "anon-gid", anonGID)
		change.Spread, change.Class, change.Layout = ifGiven(cmd, "spread", spread), ifGiven(cmd, "class", &class), ifGiven(cmd, "layout", &layout)
		change.Quota, change.QuotaFiles, change.Trash = ifGiven(cmd, "quota", quota), ifGiven(cmd, "quota-files", quotaFiles), ifGiven(cmd, "trash", trash)
		for _, s := range squashes {
			if on, _ := f.GetBool(s.flag); on {
				change.Squash = &s.on
			} else if f.Changed(s.flag) {
				change.Squash = &s.off
			}
		}
		result, err := edit(c.node(), cmd.Context(), args[0], change)
		if err != nil {
			return fmt.Errorf("cannot %s share %q: %w", verb, args[0], err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "/%s is open to %s (%s)\n", result.Name, describeClients(result.Allow), describeOptions(&result.Options))
		return nil
	}
	return cmd
}

func ifGiven[T any](cmd *cobra.Command, flag string, value *T) *T {
	if cmd.Flags().Changed(flag) {
		return value
	}
	return nil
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
		fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%s\t%s in %s\n", u.Name, humanize.IBytes(u.Bytes), choose(u.Quota > 0, humanize.IBytes(u.Quota), "-"),
			u.Files, choose(u.QuotaFiles > 0, fmt.Sprint(u.QuotaFiles), "-"), humanize.IBytes(u.TrashBytes), countFiles(u.TrashFiles))
	}
}

func describeOptions(o *share.Options) string {
	text := choose(o.ReadOnly, "read-only", "read-write")
	if o.Squash == share.SquashNone {
		text += ", no squash"
	} else {
		text += fmt.Sprintf(", %s squashed to %d:%d", o.Squash, o.AnonUID, o.AnonGID)
	}
	return text + choose(o.ReservedPort, ", reserved ports only", "") + choose(o.Spread > 0, fmt.Sprint(", spread ", o.Spread), "") +
		choose(len(o.Readers) > 0, ", readers "+strings.Join(o.Readers, " "), "") + choose(len(o.Writers) > 0, ", writers "+strings.Join(o.Writers, " "), "") +
		choose(o.Class != share.Normal, ", "+string(o.Class)+" class", "") + choose(o.Layout == share.Together, ", together", "") +
		choose(o.Quota > 0, ", quota "+humanize.IBytes(o.Quota), "") + choose(o.QuotaFiles > 0, ", at most "+countFiles(o.QuotaFiles), "") +
		choose(o.Trash > 0, ", trash "+tuning.FormatDuration(o.Trash.Duration()), "") + choose(len(o.Sources) > 0, ", a view", "") +
		choose(o.Guest, ", guests", "") + choose(o.Encrypt, ", encrypted", "") +
		choose(o.ContinuouslyAvailable, ", continuously available", "") + choose(o.TimeMachine, ", Time Machine", "")
}

func describeClients(allow []netip.Prefix) string {
	names := make([]string, len(allow))
	for i, clients := range allow {
		names[i] = clients.String()
	}
	return choose(len(names) > 0, strings.Join(names, ", "), "nobody")
}
