package dataplane

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane/internal/transfer"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// remeasureAfter is the age at which a server's cost is no longer trusted.
const remeasureAfter = time.Second

// link is the way to one server. It paces background work, and times clients' reads.
type link struct {
	transfer.Server
	pacer   schedule.Pacer
	probing atomic.Bool  // remeasure has a read in flight
	reading atomic.Int32 // reads in flight

	// mu guards costs.
	mu sync.Mutex
	// costs are kept apart by size, because seeking and moving bytes are slow on different servers.
	costs [len(sizeClasses)]cost
}

var sizeClasses = [...]int{64 << 10, 256 << 10, object.MaxSize}

func classOf(size int) int {
	class, _ := slices.BinarySearch(sizeClasses[:len(sizeClasses)-1], size)
	return class
}

// cost is a moving average of the time of a read, and of its deviation, as TCP keeps them.
type cost struct {
	mean, deviation time.Duration
	measured        time.Time
}

func (c *cost) add(took time.Duration, now time.Time) {
	weight := time.Duration(8)
	if c.mean == 0 {
		c.mean = took
	} else if now.Sub(c.measured) > remeasureAfter {
		weight = 2
	}
	c.deviation += ((took - c.mean).Abs() - c.deviation) / 4
	c.mean = max(c.mean+(took-c.mean)/weight, 1)
	c.measured = now
}

func (l *link) cost(size int) cost {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.costs[classOf(size)]
}

func (l *link) measure(size int, began time.Time) {
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.costs[classOf(size)].add(now.Sub(began), now)
}

// perByte returns the seconds that each byte costs, of a read for size bytes that got n.
func (l *link) perByte(size, n int) float64 {
	return max(l.cost(size).mean, time.Microsecond).Seconds() / float64(max(n, 1))
}

func (l *link) Read(ctx context.Context, name id.Object, offset int, p []byte) (n int, err error) {
	began := time.Now()
	l.reading.Add(1)
	defer l.reading.Add(-1)
	err = l.pacer.Do(ctx, func() error {
		n, err = l.Server.Read(ctx, name, offset, p)
		return err
	})
	if err == nil && !schedule.Of(ctx).Background() {
		l.measure(len(p), began)
	}
	return n, err
}

func (l *link) Put(ctx context.Context, o object.Sealed, primary bool) error {
	if primary { // The primary paces each of the copies that it sends.
		return l.Server.Put(ctx, o, true)
	}
	return l.pacer.Do(ctx, func() error { return l.Server.Put(ctx, o, false) })
}

// candidate is a server that may be read from.
type candidate struct {
	*link
	cost cost
	// wait is what its next read is expected to take.
	wait time.Duration
}

// cheapest returns a group's servers that answer, best first. One that has never been timed comes after those that have.
func (s *Servers) cheapest(group id.Group, size int) []candidate {
	table := s.Placement()
	state := s.cluster.State()
	all := make([]candidate, 0, topology.Replicas)
	for _, node := range s.nearestFirst(table.Of(group).Nodes()) {
		if s.Mesh.Hears(node) {
			l := s.link(node)
			c := candidate{link: l, cost: l.cost(size)}
			// An average lags behind a queue that is building up, so reads in flight count too.
			c.wait = cmp.Or(c.cost.mean+c.cost.mean*time.Duration(l.reading.Load())/8, time.Hour)
			if state.Replication.Avoids(node, table.Target) {
				c.wait += 2 * time.Hour
			}
			all = append(all, c)
		}
	}
	slices.SortStableFunc(all, func(a, b candidate) int { return cmp.Compare(a.wait, b.wait) })
	return all
}

func (s *Servers) emitCosts(emit metric.Emit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for node, l := range s.links {
		for _, size := range sizeClasses {
			if c := l.cost(size); c.mean > 0 {
				emit(c.mean.Seconds(), fmt.Sprint(node), tuning.FormatSize(uint64(size)))
			}
		}
	}
}
