package dataplane

import (
	"context"
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// Each read earns a tenth of an extra one, so that hedging cannot double the load on servers that are all slow.
const extraPrice, maxExtraCredit = 10, 100

// fetch reads a block from the cheapest copy, and from the next too if that one is slow.
func (s *Servers) fetch(ctx context.Context, key cache.Key) (cache.Fetched, error) {
	s.reads.Add(1)
	servers := s.cheapest(key.Object.Group, key.Size)
	var f cache.Fetched
	if len(servers) == 1 {
		f = servers[0].fetch(ctx, key)
	} else if len(servers) > 1 {
		f = s.race(ctx, key, servers)
	}
	if f.Buffer != nil {
		return f, nil
	} else if ctx.Err() != nil {
		return f, ctx.Err()
	}
	buf, began := buffer.Get(key.Size), time.Now()
	n, err := s.Read(ctx, key.Object, key.Offset, buf.Bytes)
	if buf.Bytes = buf.Bytes[:n]; err != nil {
		buf.Release()
		return f, err
	}
	return cache.Fetched{Buffer: buf, Cost: time.Since(began).Seconds() / float64(max(n, 1))}, nil
}

func (l *link) fetch(ctx context.Context, key cache.Key) cache.Fetched {
	buf := buffer.Get(key.Size)
	n, err := l.Read(ctx, key.Object, key.Offset, buf.Bytes)
	if buf.Bytes = buf.Bytes[:n]; err != nil || n == 0 {
		buf.Release()
		return cache.Fetched{}
	}
	return cache.Fetched{Buffer: buf, Cost: l.perByte(key.Size, n)}
}

// race lets the losers finish, which times their servers and keeps their connections.
func (s *Servers) race(ctx context.Context, key cache.Key, servers []candidate) cache.Fetched {
	if s.extraCredit.Load() < maxExtraCredit {
		s.extraCredit.Add(1)
	}
	life, results, over := schedule.With(s.life, schedule.Of(ctx)), make(chan cache.Fetched), make(chan struct{})
	defer close(over)
	asked, failed := 0, 0
	ask := func() {
		server := servers[asked]
		asked++
		s.work.Go(func() {
			f := server.fetch(life, key)
			select {
			case results <- f:
			case <-over:
				f.Release()
			}
		})
	}
	ask()
	s.remeasure(life, key, servers[1:])
	var slow <-chan time.Time
	began, first := time.Now(), servers[0].cost
	if settings := &s.Mesh.Cluster.State().Tuning.Reads; settings.Hedge {
		slow = time.After(max(first.mean+4*first.deviation, servers[1].cost.mean, settings.HedgeAfter))
	}
	for {
		select {
		case f := <-results:
			if failed++; f.Buffer != nil || failed == len(servers) {
				return f
			} else if asked < len(servers) {
				ask()
			}
		case <-slow:
			servers[0].measure(key.Size, began) // It may never answer.
			if asked < len(servers) && s.spendExtra(0) {
				s.hedges.Inc()
				ask()
			}
		case <-ctx.Done():
			return cache.Fetched{}
		}
	}
}

func (s *Servers) spendExtra(keep int32) bool {
	if s.extraCredit.Load() < keep+extraPrice {
		return false
	}
	s.extraCredit.Add(-extraPrice)
	return true
}

// remeasure times the servers that are not chosen, with reads that no client waits for.
func (s *Servers) remeasure(ctx context.Context, key cache.Key, servers []candidate) {
	for _, server := range servers {
		if time.Since(server.cost.measured) > remeasureAfter && !server.probing.Load() && s.spendExtra(maxExtraCredit/2) {
			server.probing.Store(true)
			s.work.Go(func() {
				server.fetch(ctx, key).Release()
				server.probing.Store(false)
			})
		}
	}
}
