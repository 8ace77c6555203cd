package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-git/go-billy/v5/osfs"
	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/exports/billyfs"
)

const copyBuffer = 1 << 20

// side is one end of a copy: a share, or this machine.
type side struct {
	stat, lstat func(string) (fs.FileInfo, error)
	list        func(string) ([]fs.FileInfo, error)
	readLink    func(string) (string, error)
	open        func(string) (io.ReadCloser, error)
	create      func(string, fs.FileMode) (io.WriteCloser, error)
	mkdir       func(string, fs.FileMode) error
	chmod       func(string, fs.FileMode) error
	chtimes     func(string, time.Time, time.Time) error
	symlink     func(target, name string) error
	rename      func(from, to string) error
	remove      func(string) error
}

const createFlags = os.O_WRONLY | os.O_CREATE | os.O_EXCL

var thisMachine = side{
	stat:     os.Stat,
	lstat:    os.Lstat,
	readLink: os.Readlink,
	mkdir:    os.MkdirAll,
	chmod:    os.Chmod,
	chtimes:  os.Chtimes,
	symlink:  os.Symlink,
	rename:   os.Rename,
	remove:   os.Remove,
	list:     osfs.Default.ReadDir,
	open:     func(name string) (io.ReadCloser, error) { return os.Open(name) },
	create: func(name string, mode fs.FileMode) (io.WriteCloser, error) {
		return os.OpenFile(name, createFlags, mode)
	},
}

func sideOf(s *billyfs.FS) side {
	return side{
		stat:     s.Stat,
		lstat:    s.Lstat,
		list:     s.ReadDir,
		readLink: s.Readlink,
		mkdir:    s.MkdirAll,
		chmod:    s.Chmod,
		chtimes:  s.Chtimes,
		symlink:  s.Symlink,
		rename:   s.Rename,
		remove:   s.Remove,
		open:     func(name string) (io.ReadCloser, error) { return s.Open(name) },
		create: func(name string, mode fs.FileMode) (io.WriteCloser, error) {
			return s.OpenFile(name, createFlags, mode)
		},
	}
}

// copier copies files, directories and symlinks, with their permissions and times of change.
type copier struct {
	from, to side
	// replace says whether a file that exists may be replaced.
	replace func(name string) bool
}

func (f files) newCopier(cmd *cobra.Command, yes *bool, from, to side) *copier {
	return &copier{from, to, func(name string) bool { return *yes || confirm(cmd, fmt.Sprintf("Replace %q?", name)) }}
}

func (f files) getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get SHARE/PATH [LOCAL]",
		Short: "Copy a file or a tree to this machine, or with - to standard output",
		Args:  operands(1, 2),
	}
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		local := "."
		if len(args) == 2 {
			local = args[1]
		}
		return f.with(cmd, args[0], func(share *billyfs.FS, name string) error {
			if local != "-" {
				return f.newCopier(cmd, yes, sideOf(share), thisMachine).copyInto(name, local)
			}
			in, err := share.Open(name)
			if err != nil {
				return err
			}
			return cmp.Or(copyBytes(cmd.OutOrStdout(), in), in.Close())
		})
	}
	return cmd
}

func (f files) putCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put LOCAL SHARE[/PATH]",
		Short: "Copy a file or a tree from this machine, or with - from standard input",
		Args:  operands(2),
	}
	yes := yesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		local, err := filepath.Abs(args[0])
		if err != nil {
			return err
		}
		return f.with(cmd, args[1], func(share *billyfs.FS, name string) error {
			c := f.newCopier(cmd, yes, thisMachine, sideOf(share))
			if args[0] == "-" {
				return c.place(name, func(draft string) error { return c.write(draft, 0o666, cmd.InOrStdin()) })
			}
			if strings.HasSuffix(args[1], "/") {
				name = path.Join(name, filepath.Base(local))
				return c.copyAs(local, name)
			}
			return c.copyInto(local, name)
		})
	}
	return cmd
}

// copyInto puts the copy inside a target that is a directory, as cp does.
func (c *copier) copyInto(source, target string) error {
	if existing, err := c.to.stat(target); err == nil && existing.IsDir() {
		target = path.Join(target, path.Base(source))
	}
	return c.copyAs(source, target)
}

func (c *copier) copyAs(source, target string) error {
	info, err := c.from.stat(source)
	if err != nil {
		return err
	}
	return c.copy(source, target, info)
}

func (c *copier) copy(source, target string, info fs.FileInfo) error {
	switch {
	case info.IsDir():
		return c.copyDir(source, target, info)
	case info.Mode()&fs.ModeSymlink != 0:
		text, err := c.from.readLink(source)
		if err != nil {
			return err
		}
		return c.place(target, func(draft string) error { return c.to.symlink(text, draft) })
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is a device, a FIFO or a socket; `nasd import` copies those", source)
	}
	in, err := c.from.open(source)
	if err != nil {
		return err
	}
	defer in.Close()
	return c.place(target, func(draft string) error {
		if err := c.write(draft, 0o600, in); err != nil {
			return err
		}
		return c.copyAttrs(draft, info)
	})
}

func (c *copier) copyDir(source, target string, info fs.FileInfo) error {
	existing, err := c.to.lstat(target)
	isNew := err != nil
	if !isNew && !existing.IsDir() && target != "." { // A symlink there could lead anywhere.
		return fmt.Errorf("%s exists, and is not a directory", target)
	}
	children, err := c.from.list(source)
	if err != nil {
		return err
	}
	if err := c.to.mkdir(target, 0o700); err != nil {
		return err
	}
	for _, child := range children {
		if err := c.copy(path.Join(source, child.Name()), path.Join(target, child.Name()), child); err != nil {
			return err
		}
	}
	if !isNew {
		return nil
	}
	return c.copyAttrs(target, info)
}

func (c *copier) copyAttrs(target string, info fs.FileInfo) error {
	return cmp.Or(c.to.chmod(target, info.Mode().Perm()), c.to.chtimes(target, time.Time{}, info.ModTime()))
}

// place makes a file under another name first, so that a failure leaves the target as it was.
func (c *copier) place(target string, create func(draft string) error) error {
	if _, err := c.to.lstat(target); err == nil && !c.replace(target) {
		return fmt.Errorf("%s exists; add --yes to replace it", target)
	}
	draft := path.Join(path.Dir(target), ".nasd-"+rand.Text())
	err := create(draft)
	if err == nil {
		err = c.to.rename(draft, target)
	}
	if err != nil {
		_ = c.to.remove(draft) // It may not have been made.
		if failure, is := errors.AsType[*fs.PathError](err); is && strings.HasSuffix(failure.Path, path.Base(draft)) {
			failure.Path = target
		}
	}
	return err
}

func (c *copier) write(name string, mode fs.FileMode, from io.Reader) error {
	out, err := c.to.create(name, mode)
	if err != nil {
		return err
	}
	return cmp.Or(copyBytes(out, from), out.Close())
}

// copyBytes hides ReadFrom and WriteTo from io.CopyBuffer, because they would use a small buffer of their own.
func copyBytes(to io.Writer, from io.Reader) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, copyBuffer))
	return err
}
