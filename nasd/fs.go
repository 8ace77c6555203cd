package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	nfsfile "github.com/willscott/go-nfs/file"

	"github.com/nasd-project/nasd/exports/billyfs"
	"github.com/nasd-project/nasd/nasd/internal/config"
)

// files is the commands that use a share without mounting it.
type files struct {
	cli
	as **billyfs.Identity
}

func (c cli) fsCommand() *cobra.Command {
	f := files{c, new(*billyfs.Identity)}
	cmd := group("fs", "Use files without mounting their share",
		f.lsCommand(),
		f.getCommand(),
		f.putCommand(),
		f.rmCommand(),
		f.mkdirCommand(),
		f.duCommand(),
	)
	for _, member := range cmd.Commands() {
		c.asGuest(member).Flags().Var(config.Identity(f.as), "as", "act as this user and group, in place of your own")
	}
	return cmd
}

// with runs do on the share of SHARE/PATH, and gives it the path in that.
func (f files) with(cmd *cobra.Command, whole string, do func(share *billyfs.FS, name string) error) error {
	name, below := splitShare(whole)
	ctx, cancel := context.WithTimeout(cmd.Context(), joinTimeout)
	defer cancel()
	share, err := billyfs.Connect(ctx, billyfs.Options{
		Share:   name,
		Token:   f.token(cmd),
		DataDir: f.settings.DataDir,
		As:      *f.as,
		Log:     f.log(),
	})
	if err != nil {
		return err
	}
	err = do(share, below)
	if err != nil {
		err = errors.New(printable(err.Error())) // It may hold a file's name.
	}
	return closeAfter(ctx, err, share.Close)
}

// listed is an entry of `nasd fs ls --json`.
type listed struct {
	Name     string    `json:"name"`
	Mode     string    `json:"mode"`
	Size     int64     `json:"size"`
	UID      uint32    `json:"uid"`
	GID      uint32    `json:"gid"`
	Modified time.Time `json:"modified"`
	Target   string    `json:"target,omitempty"`
}

// pathListing is listing for a command whose operand is a path in a share.
func pathListing[T any](f files, use, short string, fetch func(*billyfs.FS, string) (T, error), print func(io.Writer, T)) (cmd *cobra.Command) {
	cmd = listing(use, short, func(context.Context) (result T, err error) {
		err = f.with(cmd, cmd.Flags().Arg(0), func(share *billyfs.FS, name string) (err error) {
			result, err = fetch(share, name)
			return err
		})
		return result, err
	}, print)
	cmd.Args = operands(1)
	cmd.ValidArgsFunction = f.completeShares
	return cmd
}

func (f files) lsCommand() *cobra.Command {
	return pathListing(f, "ls SHARE[/PATH]", "List a directory", list, func(w io.Writer, entries []listed) {
		for _, e := range entries {
			fmt.Fprintf(w, "%s\t%d\t%d\t%d\t%s\t%s%s\n", e.Mode, e.UID, e.GID, e.Size, e.Modified.Local().Format(time.DateTime),
				printable(e.Name), choose(e.Target != "", " -> "+printable(e.Target), ""))
		}
	})
}

func list(share *billyfs.FS, dir string) ([]listed, error) {
	top, err := share.Lstat(dir)
	if err != nil {
		return nil, err
	}
	infos := []fs.FileInfo{top}
	if top.IsDir() {
		infos, err = share.ReadDir(dir)
		if err != nil {
			return nil, err
		}
	} else {
		dir = path.Dir(dir)
	}
	entries := []listed{}
	for _, info := range infos {
		owner := nfsfile.GetInfo(info)
		e := listed{
			Name:     info.Name(),
			Mode:     info.Mode().String(),
			Size:     info.Size(),
			UID:      owner.UID,
			GID:      owner.GID,
			Modified: info.ModTime().UTC(),
		}
		if info.Mode()&fs.ModeSymlink != 0 {
			e.Target, err = share.Readlink(path.Join(dir, e.Name))
			if err != nil {
				return nil, err
			}
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// walk visits what is below a directory before the directory itself.
func walk(share *billyfs.FS, name string, info fs.FileInfo, visit func(string, fs.FileInfo) error) error {
	if info.IsDir() {
		children, err := share.ReadDir(name)
		if err != nil {
			return err
		}
		for _, child := range children {
			if err := walk(share, path.Join(name, child.Name()), child, visit); err != nil {
				return err
			}
		}
	}
	return visit(name, info)
}

// tallied is the output of `nasd fs du --json`.
type tallied struct {
	Bytes       uint64 `json:"bytes"`
	Files       uint64 `json:"files"`
	Directories uint64 `json:"directories"`
}

func (f files) duCommand() *cobra.Command {
	return pathListing(f, "du SHARE[/PATH]", "Add up the sizes of the files at or below a path", measureTree, func(w io.Writer, t tallied) {
		noun := choose(t.Directories == 1, "directory", "directories")
		fmt.Fprintf(w, "%s in %s and %d %s\n", humanize.IBytes(t.Bytes), countFiles(t.Files), t.Directories, noun)
	})
}

func measureTree(share *billyfs.FS, top string) (t tallied, err error) {
	info, err := share.Lstat(top)
	if err != nil {
		return t, err
	}
	linked := map[uint64]bool{}
	err = walk(share, top, info, func(_ string, info fs.FileInfo) error {
		switch inode := nfsfile.GetInfo(info); {
		case info.IsDir():
			t.Directories++
		case !linked[inode.Fileid]:
			t.Files++
			t.Bytes += uint64(info.Size())
			if inode.Nlink > 1 {
				linked[inode.Fileid] = true
			}
		}
		return nil
	})
	return t, err
}

func (f files) mkdirCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "mkdir SHARE/PATH",
		Short:             "Make a directory, and those above it",
		Args:              operands(1),
		ValidArgsFunction: f.completeShares,
		RunE: func(cmd *cobra.Command, args []string) error {
			return f.with(cmd, args[0], func(share *billyfs.FS, name string) error { return share.MkdirAll(name, fs.ModePerm) })
		},
	}
}

func (f files) rmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "rm SHARE/PATH",
		Short:             "Remove a file or a directory",
		Args:              operands(1),
		ValidArgsFunction: f.completeShares,
	}
	recursive := cmd.Flags().BoolP("recursive", "r", false, "remove all that is below a directory too")
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return f.with(cmd, args[0], func(share *billyfs.FS, name string) error {
			info, err := share.Lstat(name)
			switch {
			case err != nil:
				return err
			case name == "/":
				return errors.New("that is a whole share; `nasd share remove` removes one")
			case !*yes && !confirm(cmd, fmt.Sprintf("Remove %q%s?", args[0], choose(*recursive && info.IsDir(), " and all below it", ""))):
				return errors.New("this deletes files; add --yes to go ahead")
			case !*recursive:
				return share.Remove(name)
			}
			return walk(share, name, info, func(name string, _ fs.FileInfo) error { return share.Remove(name) })
		})
	}
	return cmd
}
