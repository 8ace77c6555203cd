//go:build upgrade

package upgrade

import (
	"go/ast"
	"go/types"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

var (
	typeLine = regexp.MustCompile(`^# TYPE (\w+) (\w+)`)
	label    = regexp.MustCompile(`[{,](\w+)="`)
)

// addMetrics scrapes a cluster. Some metrics have no series until they are used,
// so it first uses the cluster, and afterwards checks that it saw all that the source declares.
func (s surface) addMetrics(t *testing.T, code *source, cluster *fleet.Fleet) {
	t.Helper()
	touchEveryMetric(t, cluster)
	seen := map[string]bool{}
	for _, n := range cluster.Nodes {
		page := webPort(t, n).call(http.MethodGet, "/metrics").body
		var name string
		for line := range strings.Lines(page) {
			if found := typeLine.FindStringSubmatch(line); found != nil {
				name = found[1]
				seen[name] = true
				s.add("%s is a %s", name, found[2])
			}
			for _, found := range label.FindAllStringSubmatch(line, -1) {
				s.add("%s has the label %s", name, found[1])
			}
		}
	}
	for _, name := range code.declaredMetrics() {
		if !seen[name] {
			t.Errorf("%s has no series; have touchEveryMetric use it", name)
		}
	}
}

func touchEveryMetric(t *testing.T, cluster *fleet.Fleet) {
	t.Helper()
	n := cluster.Node(1)
	writer, reader := mount(t, n.Address, "data"), mount(t, cluster.After(n).Address, "data")
	file := rig.OK(t, writer.Create(writer.Root, "large", 0o644)).Handle
	rig.OK(t, writer.Write(file, 0, rig.Noise(1, 1<<20), nfs3.FileSync))
	rig.OK(t, reader.ReadAll(file))
	rig.OK(t, writer.Mkdir(writer.Root, "far", 0o777))
	n.Run("subtree", "move", "data/far", "1")
	n.Run("doctor") // It writes and reads through both protocols, on every head.
}

// declaredMetrics returns the constant names that are passed to a function of
// package metric, or to a local one that likewise takes a name and its help.
func (code *source) declaredMetrics() (names []string) {
	for call := range nodes[*ast.CallExpr](code, "") {
		signature, is := code.TypeOf(call.Fun).(*types.Signature)
		if !is || signature.Params().Len() < 2 || len(call.Args) < 2 || code.text(call.Args[0]) == "" {
			continue
		}
		name := "nasd_" + code.text(call.Args[0])
		switch signature.Params().At(0).Name() + ", " + signature.Params().At(1).Name() {
		case "name, help":
			names = append(names, name)
		case "layer, label": // metric.Set.Calls
			names = append(names, name+"_request_seconds")
		}
	}
	return names
}
