// Package metric is a node's Prometheus metrics. Each part declares its own, where it counts them.
//
// A label's values must come from a fixed list, or from the cluster's nodes, ranks or shares.
//
// Locking: everything is safe for concurrent use.
package metric

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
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

// LatencyBounds are the buckets of every histogram: from 0.1 ms to 6.5 s.
var LatencyBounds = prometheus.ExponentialBuckets(1e-4, 2, 17)

// Latencies declares a histogram of seconds.
func (s *Set) Latencies(name, help string, labels ...string) *prometheus.HistogramVec {
	vector := prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: prefix + name, Help: help, Buckets: LatencyBounds}, labels)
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
	s.MustRegister(collector{prometheus.NewDesc(prefix+name, help, labels, nil), kind, read})
}

type collector struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
	read func(Emit)
}

func (r collector) Describe(to chan<- *prometheus.Desc) { to <- r.desc }

func (r collector) Collect(to chan<- prometheus.Metric) {
	r.read(func(value float64, labels ...string) {
		to <- prometheus.MustNewConstMetric(r.desc, r.kind, value, labels...)
	})
}

// Bool returns the value of a gauge that is on or off.
func Bool(on bool) float64 {
	if on {
		return 1
	}
	return 0
}

// AddProcess adds the metrics of the process and of Go's runtime.
func (s *Set) AddProcess() {
	prometheus.WrapRegistererWithPrefix(prefix, s).MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
}

// Sum is Reading.Sum of the values now.
func (s *Set) Sum(name string, values ...string) float64 { return s.Read().Sum(name, values...) }
