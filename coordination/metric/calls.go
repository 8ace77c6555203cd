package metric

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Calls times the requests of one layer by their kind. A kind has no series until it is used.
type Calls struct {
	kinds []func() callKind
}

type callKind struct {
	seconds prometheus.Observer
	refused prometheus.Counter
}

// Calls declares LAYER_request_seconds and LAYER_refused_total. A kind is a place in names.
func (s *Set) Calls(layer, label string, names []string) *Calls {
	seconds := s.Latencies(layer+"_request_seconds", "The time from taking up a request to having its answer.", label)
	refused := s.Counters(layer+"_refused_total", "Requests that were answered with an error, such as a missing name.", label)
	c := new(Calls)
	for _, name := range names {
		c.kinds = append(c.kinds, sync.OnceValue(func() callKind { return callKind{seconds.WithLabelValues(name), refused.WithLabelValues(name)} }))
	}
	return c
}

// Observe counts a request that has just ended, unless it is of no known kind.
func (c *Calls) Observe(kind int, began time.Time, refused bool) {
	if kind < len(c.kinds) {
		k := c.kinds[kind]()
		k.seconds.Observe(time.Since(began).Seconds())
		if refused {
			k.refused.Inc()
		}
	}
}
