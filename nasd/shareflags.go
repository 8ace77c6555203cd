package main

import (
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/ops/admin"
)

// shareFlags gives a command a flag for each option of a share. Once they
// have been parsed, the function that it returns says which options to change.
func shareFlags(cmd *cobra.Command) func() admin.ShareChange {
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
	class := share.Normal
	layout := share.Striped
	f.Var(config.Choice(&class, share.High, share.Normal, share.Low), "class", "what its I/O is worth to a busy server: high, normal or low")
	f.Var(config.Choice(&layout, share.Striped, share.Together), "layout", "striped over all servers, or each directory together")
	quota := new(uint64)
	quotaFiles := new(uint64)
	trash := new(share.Seconds)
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

	return func() admin.ShareChange {
		for _, s := range switches {
			on, _ := f.GetBool(s.flag)
			*s.option = ifGiven(cmd, s.flag, &on)
		}
		change.AnonUID = ifGiven(cmd, "anon-uid", anonUID)
		change.AnonGID = ifGiven(cmd, "anon-gid", anonGID)
		change.Spread = ifGiven(cmd, "spread", spread)
		change.Class = ifGiven(cmd, "class", &class)
		change.Layout = ifGiven(cmd, "layout", &layout)
		change.Quota = ifGiven(cmd, "quota", quota)
		change.QuotaFiles = ifGiven(cmd, "quota-files", quotaFiles)
		change.Trash = ifGiven(cmd, "trash", trash)
		for _, s := range squashes {
			if on, _ := f.GetBool(s.flag); on {
				change.Squash = &s.on
			} else if f.Changed(s.flag) {
				change.Squash = &s.off
			}
		}
		return change
	}
}

func ifGiven[T any](cmd *cobra.Command, flag string, value *T) *T {
	if cmd.Flags().Changed(flag) {
		return value
	}
	return nil
}
