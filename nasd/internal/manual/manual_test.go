package manual

import (
	"reflect"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/metric"
)

func TestBrokenLinksAreFound(t *testing.T) {
	tree := fstest.MapFS{
		"README.md":        {Data: []byte("[good](docs/guides/a.md#a-real-one) [web](https://example.com/x) `[code](y.md)`")},
		"docs/README.md":   {Data: []byte("[good](guides/a.md) [bad](guides/gone.md)")},
		"docs/guides/a.md": {Data: []byte("## A `real` one\n```\n# comment\n```\n[bad](#comment) `ops/*/x.go` `ops/gone.go`")},
		"docs/guides/b.md": {Data: []byte("[good](../../README.md)")},
		"ops/admin/x.go":   {},
	}
	pages, err := Pages(tree)
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		"docs/README.md does not link to docs/guides/b.md",
		"docs/README.md links to guides/gone.md, which is no file",
		"docs/guides/a.md links to #comment, which is no heading",
		"docs/guides/a.md names ops/gone.go, which is no file",
	}
	if got := BrokenLinks(tree, pages); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBrokenExamplesAreFound(t *testing.T) {
	root := &cobra.Command{Use: "nasd"}
	up := &cobra.Command{Use: "up"}
	up.Flags().String("listen", "", "")
	root.AddCommand(up)
	pages := map[string]string{"a.md": "nasd is prose.\n\n    sudo nasd up --listen=x\n    nasd down\n\nRun `nasd up --lisen x`."}
	want := []string{
		"a.md shows `nasd down`, but there is no down",
		"a.md shows `nasd up --lisen x`, but there is no --lisen",
	}
	if got := BrokenExamples(root, pages); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMetricsWithoutSeriesAreListed(t *testing.T) {
	set := metric.NewSet()
	set.AddProcess()
	set.Latencies("a_seconds", `Say "a".`, "kind")
	set.Gauges("b_seconds", "B.", []string{"size", "node"}, func(metric.Emit) {})
	set.Counters("c_total", "C.", "result")
	scrape := "# HELP nasd_d D.\n# TYPE nasd_d histogram\n" + `nasd_d_bucket{share="x",le="1"} 0` + "\n"
	want := []Metric{
		{"nasd_a_seconds", "histogram", `Say "a".`, []string{"kind"}},
		{"nasd_b_seconds", "gauge", "B.", []string{"node", "size"}},
		{"nasd_c_total", "counter", "C.", []string{"result"}},
		{"nasd_d", "histogram", "D.", []string{"share"}},
	}
	got, err := Metrics(set.Registry, scrape)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}
}
