//go:build faults

package faults

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

// A patch replaces text in one source file for one build, so the product needs no hook for it.
type patch struct{ pkg, file, old, new string }

const module = "github.com/nasd-project/nasd/"

// settableClock moves the wall clock of the whole process, etcd and TLS included, and not the monotonic one.
var settableClock = []patch{
	{"time", "time.go", "func Now() Time {\n\tsec, nsec, mono := runtimeNow()\n",
		"var Skew int64\n\nfunc Now() Time {\n\tsec, nsec, mono := runtimeNow()\n\tsec += atomic.LoadInt64(&Skew)\n"},
	{"time", "time.go", "import (\n", "import (\n\t\"sync/atomic\"\n"},
	{module + "integration/internal/victim", "victim.go", "var SetSkew func(time.Duration)",
		"var SetSkew = func(d time.Duration) { atomic.StoreInt64(&time.Skew, int64(d/time.Second)) }"},
}

// build returns the path of a victim's program.
func build(t *testing.T, patches ...patch) string {
	t.Helper()
	if *clocks {
		patches = append(patches, settableClock...)
	}
	dir, overlay := t.TempDir(), struct{ Replace map[string]string }{map[string]string{}}
	for i, p := range patches {
		path := filepath.Join(strings.TrimSpace(rig.Run(t, exec.Command("go", "list", "-f", "{{.Dir}}", p.pkg))), p.file)
		from := path
		if patched, is := overlay.Replace[path]; is {
			from = patched
		}
		source, err := os.ReadFile(from)
		rig.Check(t, err)
		if strings.Count(string(source), p.old) != 1 {
			t.Fatalf("%s no longer has %q exactly once", path, p.old)
		}
		overlay.Replace[path] = filepath.Join(dir, fmt.Sprint(i, ".go"))
		rig.Check(t, os.WriteFile(overlay.Replace[path], []byte(strings.Replace(string(source), p.old, p.new, 1)), 0o600))
	}
	encoded, err := json.Marshal(overlay)
	rig.Check(t, err)
	program, list := filepath.Join(dir, "victim"), filepath.Join(dir, "overlay.json")
	rig.Check(t, os.WriteFile(list, encoded, 0o600))
	cmd := exec.Command("go", "build", fmt.Sprint("-race=", *race), "-overlay", list, "-o", program, module+"integration/internal/victim/run")
	if *race {
		cmd.Env = append(os.Environ(), "CGO_ENABLED=1")
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("build the victim: %v\n%s", err, out)
	}
	return program
}
