//go:build upgrade

package upgrade

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

const module = "github.com/nasd-project/nasd"

func TestNoImportablePackageHasChangedIncompatibly(t *testing.T) {
	t.Parallel()
	if changes := incompatibleChanges(t, release.Next(t)); changes != "" {
		t.Errorf("since %s:\n%s", release.Commit, changes)
	}
}

// incompatibleChanges returns what apidiff finds between the release and a tree, a line for each.
func incompatibleChanges(t *testing.T, tree release.Tree) string {
	t.Helper()
	if *apidiff == "" {
		rig.Unavailable(t, "this needs -apidiff, which `make test-upgrade` gives")
	}
	released := filepath.Join(t.TempDir(), "released")
	runIn(t, release.Last(t).Source, *apidiff, "-m", "-w", released, module)
	return runIn(t, tree.Source, *apidiff, "-m", "-incompatible", released, module)
}

// runIn returns the standard output of a tool that must succeed. It has no time limit, as it may have to compile.
func runIn(t *testing.T, dir, tool string, args ...string) string {
	t.Helper()
	var log strings.Builder
	cmd := exec.CommandContext(t.Context(), tool, args...)
	cmd.Dir = dir
	cmd.Stderr = &log
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd.Args, err, &log)
	}
	return string(out)
}
