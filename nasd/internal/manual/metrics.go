package manual

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// Metric is one family of series.
type Metric struct {
	Name   string
	Type   string
	Help   string
	Labels []string
}

func (g *generator) metrics() string {
	var rows [][]string
	for _, m := range g.Metrics {
		var labels []string
		for _, label := range m.Labels {
			labels = append(labels, code(label))
		}
		meaning := g.notes.amend("metrics", m.Name, m.Help)
		rows = append(rows, []string{code(m.Name), m.Type, strings.Join(labels, ", "), meaning})
	}
	var p page
	p.table(rows, "metric", "type", "labels", "meaning")
	return p.String()
}

// Metrics returns nasd's own metrics in order of name. It needs both of a node's views of them: a
// scrape lacks those that have no series yet, and the registry lacks the cluster's, which each scrape makes anew.
func Metrics(registry *prometheus.Registry, scrape string) ([]Metric, error) {
	all := scraped(scrape)
	for _, desc := range descriptors(registry) {
		m, err := described(desc)
		if err != nil {
			return nil, err
		}
		if _, hasSeries := all[m.Name]; !hasSeries && isOwn(m.Name) {
			m.Type = typeOf(m.Name, registry, desc)
			all[m.Name] = m
		}
	}
	return slices.SortedFunc(maps.Values(all), func(a, b Metric) int { return cmp.Compare(a.Name, b.Name) }), nil
}

// isOwn leaves out the metrics of Prometheus's library, which differ between releases of Go.
func isOwn(name string) bool {
	return !strings.HasPrefix(name, "nasd_go_") && !strings.HasPrefix(name, "nasd_process_")
}

var (
	// familyText matches a family's name, help, type and first series.
	familyText = regexp.MustCompile(`(?m)^# HELP (\w+) (.*)\n# TYPE \w+ (\w+)\n(.*)`)
	labelText  = regexp.MustCompile(`[{,](\w+)="`)
	// descText matches the String of a prometheus.Desc, which has no other way to show its fields.
	descText = regexp.MustCompile(`fqName: "(\w+)", help: ("(?:[^"\\]|\\.)*").*variableLabels: \{(.*)\}\}`)
)

func scraped(scrape string) map[string]Metric {
	all := map[string]Metric{}
	for _, family := range familyText.FindAllStringSubmatch(scrape, -1) {
		m := Metric{Name: family[1], Help: family[2], Type: family[3]}
		for _, label := range labelText.FindAllStringSubmatch(family[4], -1) {
			if label[1] != "le" { // It names a histogram's bucket.
				m.Labels = append(m.Labels, label[1])
			}
		}
		if isOwn(m.Name) {
			all[m.Name] = m
		}
	}
	return all
}

func descriptors(registry *prometheus.Registry) (all []*prometheus.Desc) {
	stream := make(chan *prometheus.Desc)
	go func() {
		defer close(stream)
		registry.Describe(stream)
	}()
	for desc := range stream {
		all = append(all, desc)
	}
	return all
}

func described(desc *prometheus.Desc) (Metric, error) {
	parts := descText.FindStringSubmatch(desc.String())
	if parts == nil {
		return Metric{}, fmt.Errorf("cannot read %v", desc)
	}
	help, err := strconv.Unquote(parts[2])
	labels := strings.FieldsFunc(parts[3], func(r rune) bool { return r == ',' })
	slices.Sort(labels) // A scrape has them so.
	return Metric{Name: parts[1], Help: help, Labels: labels}, err
}

// typeOf finds what a descriptor does not say. A registry that refuses a twin
// returns the original, and package metric names every counter _total.
func typeOf(name string, registry *prometheus.Registry, desc *prometheus.Desc) string {
	refusal, _ := errors.AsType[prometheus.AlreadyRegisteredError](registry.Register(twin{desc}))
	_, isHistogram := refusal.ExistingCollector.(*prometheus.HistogramVec)
	switch {
	case isHistogram:
		return "histogram"
	case strings.HasSuffix(name, "_total"):
		return "counter"
	}
	return "gauge"
}

// twin is a collector that has another's descriptor.
type twin struct{ desc *prometheus.Desc }

func (t twin) Describe(to chan<- *prometheus.Desc) { to <- t.desc }

func (twin) Collect(chan<- prometheus.Metric) {}
