//go:build upgrade

package upgrade

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/release"
)

// A surface is all that scripts can rely on in one tree, as a set of sentences.
// Every tree's is found in the same way, from its program and its source, so
// there is no list to keep. To cover more, add sentences in surfaceOf.
type surface map[string]bool

func (s surface) add(format string, args ...any) { s[fmt.Sprintf(format, args...)] = true }

// lostIn returns the sentences that are not true of a later surface.
func (s surface) lostIn(later surface) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s)), func(sentence string) bool { return later[sentence] })
}

func surfaceOf(t *testing.T, tree release.Tree) surface {
	t.Helper()
	code := loadSource(t, tree.Source)
	commands := listCommands(t, tree.Program)
	cluster := start(t, tree.Program, tree.Program, tree.Program)

	s := surface{}
	s.addCommands(commands)
	s.addConfigKeys(t, commands, cluster.Node(1))
	s.addSettings(t, cluster.Node(1))
	s.addOutputs(t, commands, code)
	s.addRoutes(t, code, cluster.Node(1))
	s.addMetrics(t, code, cluster)
	for _, n := range cluster.Nodes {
		n.Kill()
	}
	return s
}

func TestTheReleasesSurface(t *testing.T) {
	t.Parallel()
	released := surfaceOf(t, release.Last(t))
	t.Logf("it has %d sentences", len(released))

	t.Run("is all still there", func(t *testing.T) {
		for _, sentence := range released.lostIn(surfaceOf(t, release.Next(t))) {
			t.Error("no longer true:", sentence)
		}
	})

	t.Run("would be missed", func(t *testing.T) {
		var edits []release.Edit
		for _, b := range breakages {
			edits = append(edits, b.edit)
		}
		broken := release.Edited(t, edits...)
		found := strings.Join(released.lostIn(surfaceOf(t, broken)), "\n") + "\n" + incompatibleChanges(t, broken)
		for _, b := range breakages {
			if !strings.Contains(found, b.finding+"\n") {
				t.Errorf("an edit of %s was not reported as %q", b.edit.File, b.finding)
			}
		}
		if t.Failed() {
			t.Logf("all that was reported:\n%s", found)
		}
	})
}

type breakage struct {
	finding string
	edit    release.Edit
}

func breaks(finding, file, old, new string) breakage {
	return breakage{finding, release.Edit{File: file, Old: old, New: new}}
}

// breakages are edits of the release, each of which one of the checks must report.
var breakages = []breakage{
	breaks("`nasd scrub` is a command",
		"nasd/main.go", " c.scrubCommand(),", ""),
	breaks("`nasd node restart` has --all",
		"nasd/restart.go", `Bool("all"`, `Bool("every"`),
	breaks("`nasd share remove` has -y for --yes",
		"nasd/confirm.go", `"yes", "y"`, `"yes", ""`),
	breaks("the config file has the key weight",
		"nasd/internal/config/file.go", "flag == nil ||", `flag == nil || flag.Name == "weight" ||`),
	breaks("`nasd tune` has the setting hedge-after",
		"coordination/tuning/data.go", `"hedge-after"`, `"hedge-delay"`),

	breaks("`nasd fs ls` prints .[].target as a string",
		"nasd/fs.go", `"target,omitempty"`, `"link,omitempty"`),
	breaks("`nasd check` prints .objects as an integer",
		"ops/admin/check.go", `json:"objects"`, `json:"objects,string"`),
	breaks("POST /v1/status answers .addresses[].trouble always",
		"ops/admin/status.go", `json:"trouble"`, `json:"trouble,omitempty"`),
	breaks("POST /v1/shares/remove takes .with_files as a boolean",
		"ops/admin/http.go", `json:"with_files"`, `json:"files"`),

	breaks("the admin socket serves POST /v1/views/add",
		"ops/admin/http.go", "addToView.serve(mux, s.addToView)", ""),
	breaks("the admin socket serves GET /debug/pprof/trace",
		"ops/admin/http.go", `mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)`, ""),
	breaks("the web port serves GET /debug/pprof/",
		"ops/dashboard/dashboard.go", `private.Handle("/debug/", api)`, ""),
	breaks("the web port serves GET /assets/{file}",
		"ops/dashboard/dashboard.go", `"GET /assets/{file}"`, `"GET /files/{file}"`),

	breaks("nasd_subtree_moves_total has the label result",
		"metadata/rank/metrics.go", `has led.", "result"`, `has led.", "outcome"`),
	breaks("nasd_smb_refused_total is a counter",
		"coordination/metric/calls.go", `"_refused_total"`, `"_errors_total"`),
	breaks("nasd_cache_reads_total is a counter",
		"coordination/metric/metric.go", "kind = prometheus.CounterValue", "kind = prometheus.GaugeValue"),

	breaks("./ops/admin.Copies: old is comparable, new is not",
		"ops/admin/status.go", "type Copies struct {", "type Copies struct {\n_ []int"),
	breaks("./ops/admin.Repair.Left: removed",
		"ops/admin/status.go", "func (r Repair) Left()", "func (r *Repair) Left()"),
}
