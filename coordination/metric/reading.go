package metric

import (
	"slices"
	"strings"

	dto "github.com/prometheus/client_model/go"
)

// Reading is the values of a set at one moment.
type Reading map[string][]*dto.Metric

// Read returns the values now.
func (s *Set) Read() Reading {
	families, _ := s.Gather() // It returns all that it could.
	r := Reading{}
	for _, family := range families {
		r[strings.TrimPrefix(family.GetName(), prefix)] = family.GetMetric()
	}
	return r
}

func labelled(m *dto.Metric) func(value string) bool {
	return func(value string) bool {
		return slices.ContainsFunc(m.GetLabel(), func(l *dto.LabelPair) bool { return l.GetValue() == value })
	}
}

// Sum adds up the series of a counter or a gauge that have all the given label values.
func (r Reading) Sum(name string, values ...string) (sum float64) {
	for _, m := range r[name] {
		if !slices.ContainsFunc(values, func(value string) bool { return !labelled(m)(value) }) {
			sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	return sum
}

// Buckets adds up the series of a histogram that have none of the given label
// values. It returns the count within each of LatencyBounds, and last the whole count.
func (r Reading) Buckets(name string, without ...string) []uint64 {
	counts := make([]uint64, len(LatencyBounds)+1)
	for _, m := range r[name] {
		if slices.ContainsFunc(without, labelled(m)) {
			continue
		}
		for i, bucket := range m.GetHistogram().GetBucket() {
			counts[i] += bucket.GetCumulativeCount()
		}
		counts[len(LatencyBounds)] += m.GetHistogram().GetSampleCount()
	}
	return counts
}
