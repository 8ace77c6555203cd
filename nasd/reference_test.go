package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/nasd/internal/installed"
	"github.com/nasd-project/nasd/nasd/internal/manual"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/bench"
	"github.com/nasd-project/nasd/ops/doctor"
	"github.com/nasd-project/nasd/ops/importer"
)

const moduleRoot = ".."

var update = flag.Bool("update", false, "rewrite the generated pages of docs/reference")

// outputs are what each command prints with --json.
var outputs = map[string]reflect.Type{
	"nasd address list":     reflect.TypeFor[[]admin.AddressStatus](),
	"nasd balancer history": reflect.TypeFor[[]coordination.Move](),
	"nasd bench":            reflect.TypeFor[[]bench.Result](),
	"nasd cache simulate":   reflect.TypeFor[[]simulated](),
	"nasd check":            reflect.TypeFor[admin.Checked](),
	"nasd clients":          reflect.TypeFor[[]admin.Connection](),
	"nasd doctor":           reflect.TypeFor[[]doctor.Finding](),
	"nasd fs du":            reflect.TypeFor[tallied](),
	"nasd fs ls":            reflect.TypeFor[[]listed](),
	"nasd group list":       reflect.TypeFor[[]admin.GroupStatus](),
	"nasd import":           reflect.TypeFor[importer.Result](),
	"nasd locks":            reflect.TypeFor[[]admin.Holding](),
	"nasd node list":        reflect.TypeFor[[]admin.NodeStatus](),
	"nasd restore":          reflect.TypeFor[admin.Restored](),
	"nasd scrub":            reflect.TypeFor[[]admin.Scrubbed](),
	"nasd share list":       reflect.TypeFor[[]share.Share](),
	"nasd share usage":      reflect.TypeFor[[]admin.ShareUsage](),
	"nasd status":           reflect.TypeFor[admin.Status](),
	"nasd subtree list":     reflect.TypeFor[[]admin.Subtree](),
	"nasd trash list":       reflect.TypeFor[[]admin.Deleted](),
	"nasd tune":             reflect.TypeFor[[]tuning.Setting](),
	"nasd up":               reflect.TypeFor[installed.Verdict](),
	"nasd upgrade":          reflect.TypeFor[admin.Upgraded](),
	"nasd user list":        reflect.TypeFor[[]account.User](),
	"nasd view list":        reflect.TypeFor[[]view](),
}

func TestTheReferenceIsCurrent(t *testing.T) {
	generated, err := manual.Generate(manual.Program{
		Source:          moduleRoot,
		Root:            allCommands(),
		Outputs:         outputs,
		NodeSettings:    flagsOf(config.New()),
		ClusterSettings: tuning.Defaults().List(),
		Routes:          admin.Routes(),
		Metrics:         metricsOfANode(t),
	})
	mustSucceed(t, err)
	for name, text := range generated {
		t.Run(name, func(t *testing.T) {
			file := filepath.Join(moduleRoot, "docs", "reference", name)
			old, err := os.ReadFile(file)
			mustSucceed(t, err)
			fresh, err := manual.Refresh(string(old), text)
			mustSucceed(t, err)
			if *update {
				mustSucceed(t, os.WriteFile(file, []byte(fresh), 0o644))
			} else if fresh != string(old) {
				t.Error("the page is stale; run `make docs`")
			}
		})
	}
}

func TestTheManualNamesOnlyWhatThereIs(t *testing.T) {
	tree := os.DirFS(moduleRoot)
	pages, err := manual.Pages(tree)
	mustSucceed(t, err)
	for _, fault := range manual.BrokenLinks(tree, pages) {
		t.Error(fault)
	}
	for _, fault := range manual.BrokenExamples(allCommands(), pages) {
		t.Error(fault)
	}
}

func TestTheReferenceHasTheVariablesThatAreRead(t *testing.T) {
	settings := config.New()
	read := map[string]bool{}
	mustSucceed(t, settings.Resolve(func(variable string) string {
		read[variable] = true
		return ""
	}))
	flagsOf(settings).VisitAll(func(f *pflag.Flag) {
		if variable := manual.Variable(f.Name); !read[variable] {
			t.Errorf("nothing reads %s", variable)
		}
	})
}

// allCommands includes `nasd completion`, which cobra adds only as it runs.
func allCommands() *cobra.Command {
	root := rootCommand()
	root.InitDefaultCompletionCmd()
	return root
}

func flagsOf(settings *config.Settings) *pflag.FlagSet {
	flags := pflag.NewFlagSet("settings", pflag.ContinueOnError)
	settings.AddFlags(flags)
	return flags
}

// metricsOfANode runs a node that has every optional part, because each part declares its own metrics.
func metricsOfANode(t *testing.T) []manual.Metric {
	c := config.New().Config
	c.DataDir, c.CacheDir = t.TempDir(), t.TempDir()
	c.NFSPort, c.PortmapPort, c.SMBPort, c.ClusterPort, c.WebPort = 0, 0, 0, 0, 0
	c.Log = slog.New(slog.DiscardHandler)
	n, err := node.Start(t.Context(), c)
	mustSucceed(t, err)
	defer func() { mustSucceed(t, n.Stop(context.Background())) }()

	response, err := http.Get(fmt.Sprintf("http://%v:%d/metrics", c.Listen, n.Ports().Web))
	mustSucceed(t, err)
	defer response.Body.Close()
	scrape, err := io.ReadAll(response.Body)
	mustSucceed(t, err)
	metrics, err := manual.Metrics(n.Metrics().Registry, string(scrape))
	mustSucceed(t, err)
	return metrics
}

func mustSucceed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
