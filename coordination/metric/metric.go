// Package metric is a node's Prometheus metrics. Each part declares its own, where it counts them.
//
// A label's values must come from a fixed list, or from the cluster's nodes, ranks or shares.
//
// Locking: everything is safe for concurrent use.
package metric

import (
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
)

const prefix = "nasd_"

// Set is the metrics of one node.
type Set struct{ *prometheus.Registry }

// NewSet returns an empty set.
func NewSet() *Set { return &Set{prometheus.NewRegistry()} }

// Counter declares a counter.
func (s *Set) Counter(name, help string) prometheus.Counter {
	return s.Counters(name, help).WithLabelValues()
}

// Counters declares a counter with labels.
func (s *Set) Counters(name, help string, labels ...string) *prometheus.CounterVec {
	vector := prometheus.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, labels)
	s.MustRegister(vector)
	return vector
}

// Latencies declares a histogram of seconds, from 0.1 ms to 6.5 s.
func (s *Set) Latencies(name, help string, labels ...string) *prometheus.HistogramVec {
	vector := prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: prefix + name, Help: help, Buckets: prometheus.ExponentialBuckets(1e-4, 4, 9)}, labels)
	s.MustRegister(vector)
	return vector
}

// Gauge declares a value that is read when it is asked for.
func (s *Set) Gauge(name, help string, read func() float64) {
	s.Gauges(name, help, nil, func(emit Emit) { emit(read()) })
}

// Emit gives one value of a metric, and its labels.
type Emit func(value float64, labels ...string)

// Gauges is Gauge with labels. A name that ends in _total is a counter that its part keeps.
func (s *Set) Gauges(name, help string, labels []string, read func(Emit)) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	s.MustRegister(reading{prometheus.NewDesc(prefix+name, help, labels, nil), kind, read})
}

type reading struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
	read func(Emit)
}

func (r reading) Describe(to chan<- *prometheus.Desc) { to <- r.desc }

func (r reading) Collect(to chan<- prometheus.Metric) {
	r.read(func(value float64, labels ...string) {
		to <- prometheus.MustNewConstMetric(r.desc, r.kind, value, labels...)
	})
}

// Sum adds up the series of a counter or a gauge that have all the given label values.
func (s *Set) Sum(name string, values ...string) (sum float64) {
	families, _ := s.Gather() // It returns all that it could.
	for _, family := range families {
		for _, m := range family.GetMetric() {
			lacks := func(value string) bool {
				return !slices.ContainsFunc(m.GetLabel(), func(l *dto.LabelPair) bool { return l.GetValue() == value })
			}
			if family.GetName() == prefix+name && !slices.ContainsFunc(values, lacks) {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return sum
}
