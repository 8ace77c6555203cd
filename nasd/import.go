package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/nasd-project/nasd/exports/billyfs"
	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/ops/importer"
)

const maxImportJobs = 256

// importing is one `nasd import`.
type importing struct {
	importer.Options
	cmd      *cobra.Command
	yes      *bool
	owner    *billyfs.Identity
	mappings []string
}

func (c cli) importCommand() *cobra.Command {
	var i importing
	var stopped error
	fetch := func(context.Context) (result importer.Result, err error) {
		if i.Jobs < 1 || i.Jobs > maxImportJobs {
			return result, fmt.Errorf("--jobs is from 1 to %d", maxImportJobs)
		}
		share, dir := splitShare(i.cmd.Flags().Arg(1))
		stopped = c.withTree(i.cmd, share, func(ctx context.Context, tree *guest.Tree) (err error) {
			result, err = i.run(ctx, tree, dir)
			return err
		})
		if result.Unmapped == nil { // It never began.
			return result, fmt.Errorf("cannot import: %s", printable(stopped.Error()))
		}
		return result, nil
	}
	judge := func(r importer.Result) error {
		switch {
		case stopped != nil:
			return fmt.Errorf("the import stopped: %w; run it again to go on", stopped)
		case r.Failed > 0:
			return fmt.Errorf("%s could not be imported", countFiles(r.Failed))
		}
		return nil
	}
	const short = "Copy a tree from a directory, nfs://HOST/EXPORT or smb://USER@HOST/SHARE"
	i.cmd = verdict("import SOURCE SHARE[/PATH]", short, fetch, printImported, judge)
	i.cmd.Args = operands(2)
	i.yes = yesFlag(i.cmd)
	flags := i.cmd.Flags()
	flags.Lookup("yes").Usage = "replace files that differ, without asking"
	flags.IntVarP(&i.Jobs, "jobs", "j", 32, "copy this many files at once")
	flags.BoolVar(&i.Compare, "compare", false, "compare the contents of files that exist, and not their times")
	flags.Var(config.Identity(&i.owner), "owner", "for SMB, who gets the files of accounts that are not mapped")
	flags.StringSliceVar(&i.mappings, "map", nil, "for SMB, who an account is here: `SID=uid:N` or SID=gid:N")
	return withPassword(c.asGuest(i.cmd))
}

func (i *importing) login(tree *guest.Tree) (importer.Login, error) {
	login := importer.Login{
		Password: func() (string, error) { return askPassword(i.cmd, "Password on the source: ") },
		Accounts: importer.Accounts{Map: map[string]acl.SID{}, Users: tree.Accounts().Users()},
	}
	if i.owner != nil {
		login.Accounts.Owner = &vfs.Cred{UID: vfs.UID(i.owner.UID), GID: vfs.GID(i.owner.GID)}
	}
	for _, text := range i.mappings {
		from, to, err := importer.ParseMapping(text)
		if err != nil {
			return login, err
		}
		login.Accounts.Map[from] = to
	}
	return login, nil
}

func (i *importing) run(ctx context.Context, tree *guest.Tree, dir string) (importer.Result, error) {
	login, err := i.login(tree)
	if err != nil {
		return importer.Result{}, err
	}
	source, err := importer.Open(ctx, i.cmd.Flags().Arg(0), login)
	if err != nil {
		return importer.Result{}, err
	}
	defer source.Close()

	var screen sync.Mutex // guards the terminal, so that the bar does not draw over a question
	i.Progress = func(uint64) {}
	i.Replace = func(path string) bool {
		screen.Lock()
		defer screen.Unlock()
		return *i.yes || confirm(i.cmd, fmt.Sprintf("\n%q exists and differs. Replace it, and all others that do?", path))
	}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		bar := progressbar.DefaultBytes(-1, "importing")
		onBar := func(change func()) {
			screen.Lock()
			defer screen.Unlock()
			change()
		}
		i.Progress = func(bytes uint64) { onBar(func() { _ = bar.Add64(int64(bytes)) }) }
		var measuring sync.WaitGroup
		ctx, cancel := context.WithCancel(ctx)
		measuring.Go(func() {
			total := importer.Measure(ctx, source)
			if ctx.Err() == nil && total > 0 {
				onBar(func() { bar.ChangeMax64(int64(total)) })
			}
		})
		defer func() {
			cancel()
			measuring.Wait()
			_ = bar.Exit()
		}()
	}
	return importer.Run(ctx, source, tree, dir, i.Options)
}

func printImported(w io.Writer, r importer.Result) {
	for _, f := range r.Failures {
		fmt.Fprintf(w, "left out %s: %s\n", printable(f.Path), f.Reason)
	}
	printLostACLs(w, r)
	if len(r.Unmapped) > 0 {
		fmt.Fprintf(w, "these accounts of the source are nobody here; --map says who they are:\n  %s\n", strings.Join(r.Unmapped, "\n  "))
	}
	fmt.Fprintf(w, "copied and verified %s (%s); %d were there already\n", countFiles(r.Copied), humanize.IBytes(r.Bytes), r.Unchanged)
}

// printLostACLs names only the first few files, since a tree that has ACLs often has them everywhere.
func printLostACLs(w io.Writer, r importer.Result) {
	const named = 10
	for _, f := range r.ACLFailures[:min(len(r.ACLFailures), named)] {
		fmt.Fprintf(w, "left out the ACL of %s: %s\n", printable(f.Path), f.Reason)
	}
	if r.LostACLs > 0 {
		fmt.Fprintf(w, "%s came without an ACL, and with a mode that admits nobody new; --json lists them\n", countFiles(r.LostACLs))
	}
	if r.ACLsUnknown {
		fmt.Fprintln(w, "the source does not show POSIX ACLs for some files or all; if one of those has an ACL, its group here gets the rights of the mask")
	}
}
