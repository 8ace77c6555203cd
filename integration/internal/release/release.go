// Package release builds the last release of nasd from git history, for the
// tests that hold this tree to it. The result is kept under bin/.
//
// Locking: everything is safe for concurrent use, by several test processes too.
package release

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

// Commit is the last release, and Format the only cluster format that its program handles.
const (
	Commit = "5fb60ee"
	Format = 1
)

var errNoHistory = errors.New("git history lacks the release, " + Commit + "; a shallow clone needs `git fetch --unshallow`")

// Tree is a copy of nasd's source, and the program that it builds.
type Tree struct {
	Source  string
	Program rig.Program
}

// Last returns the release. Tests must not change its files.
func Last(t testing.TB) Tree {
	t.Helper()
	tree, err := last()
	if errors.Is(err, errNoHistory) {
		rig.Unavailable(t, err.Error())
	}
	rig.Check(t, err)
	return tree
}

// Next returns the tree that is under test.
func Next(t testing.TB) Tree {
	t.Helper()
	root, err := moduleRoot()
	rig.Check(t, err)
	return Tree{Source: root, Program: rig.Current(t)}
}

// Edit replaces the first occurrence of some text in a file.
type Edit struct{ File, Old, New string }

// Edited returns a copy of the release with some edits, for the length of the test.
func Edited(t testing.TB, edits ...Edit) Tree {
	t.Helper()
	tree := treeIn(t.TempDir())
	rig.Check(t, os.CopyFS(tree.Source, os.DirFS(Last(t).Source)))
	for _, edit := range edits {
		path := filepath.Join(tree.Source, edit.File)
		text, err := os.ReadFile(path)
		rig.Check(t, err)
		before, after, found := strings.Cut(string(text), edit.Old)
		if !found {
			t.Fatalf("the release's %s lacks %q", edit.File, edit.Old)
		}
		rig.Check(t, os.WriteFile(path, []byte(before+edit.New+after), 0o600))
	}
	rig.Check(t, tree.build())
	return tree
}

func treeIn(dir string) Tree {
	return Tree{Source: filepath.Join(dir, "src"), Program: rig.Program(filepath.Join(dir, "nasd"))}
}

var last = sync.OnceValues(func() (Tree, error) {
	root, err := moduleRoot()
	if err != nil {
		return Tree{}, err
	}
	dir := filepath.Join(root, "bin", "release-"+Commit)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return Tree{}, err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return Tree{}, err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return Tree{}, err
	}

	// The program is made last, so it shows that the source is whole.
	tree := treeIn(dir)
	if _, err := os.Stat(string(tree.Program)); err == nil {
		return tree, nil
	}
	if err := extract(root, tree.Source); err != nil {
		return Tree{}, err
	}
	return tree, tree.build()
})

func moduleRoot() (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	return strings.TrimSpace(string(out)), err
}

func extract(repository, into string) error {
	if err := run(repository, "git", "cat-file", "-e", Commit+"^{commit}"); err != nil {
		return fmt.Errorf("%w: %w", errNoHistory, err)
	}
	if err := os.MkdirAll(into, 0o755); err != nil {
		return err
	}
	archive := into + ".tar"
	defer os.Remove(archive)
	if err := run(repository, "git", "archive", "--output", archive, Commit); err != nil {
		return err
	}
	return run(into, "tar", "-xf", archive)
}

// build leaves no half-written program behind. It does without -trimpath, so as
// to share the compiled dependencies with the tests.
func (tree Tree) build() error {
	partial := string(tree.Program) + ".partial"
	err := run(tree.Source, "go", "build", "-buildvcs=false", "-ldflags", "-X main.release="+Commit, "-o", partial, "./nasd")
	if err != nil {
		return err
	}
	return os.Rename(partial, string(tree.Program))
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd.Args, err, out)
	}
	return nil
}
