package dataplane

import (
	"context"
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// Hedges and probes are paid for in credit. Each read earns one, and so a tenth of an
// extra read, which keeps hedging from doubling the load on servers that are all slow.
const hedgePrice, maxHedgeCredit = 10, 100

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
	}
	if ctx.Err() != nil {
		return f, ctx.Err()
	}
	// The object may be on its way to other servers, or damaged in every copy. Read deals with both.
	buf := buffer.Get(key.Size)
	began := time.Now()
	n, err := s.Read(ctx, key.Object, key.Offset, buf.Bytes)
	buf.Bytes = buf.Bytes[:n]
	if err != nil {
		buf.Release()
		return f, err
	}
	return cache.Fetched{Buffer: buf, Cost: time.Since(began).Seconds() / float64(max(n, 1))}, nil
}

func (l *link) fetch(ctx context.Context, key cache.Key) cache.Fetched {
	buf := buffer.Get(key.Size)
	n, err := l.Read(ctx, key.Object, key.Offset, buf.Bytes)
	buf.Bytes = buf.Bytes[:n]
	if err != nil || n == 0 {
		buf.Release()
		return cache.Fetched{}
	}
	return cache.Fetched{Buffer: buf, Cost: l.perByte(key.Size, n)}
}

// race asks the first server, the next after each failure, and one more if the first is slow.
// It lets the losers finish, which measures their servers and keeps their connections open.
func (s *Servers) race(ctx context.Context, key cache.Key, servers []candidate) cache.Fetched {
	if s.hedgeCredit.Load() < maxHedgeCredit {
		s.hedgeCredit.Add(1)
	}
	type result struct {
		cache.Fetched
		purpose schedule.Purpose
	}
	results := make(chan result)
	over := make(chan struct{})
	defer close(over)
	ask := func(server candidate, purpose schedule.Purpose) {
		s.work.Go(func() {
			f := server.fetch(schedule.With(s.life, purpose), key)
			select {
			case results <- result{f, purpose}:
			case <-over:
				f.Release()
			}
		})
	}
	ask(servers[0], schedule.Of(ctx))
	s.remeasure(schedule.With(s.life, schedule.Hedge), key, servers[1:])
	var slow <-chan time.Time
	began := time.Now()
	first := servers[0].cost
	if settings := &s.env.Settings().Reads; settings.Hedge {
		slow = time.After(max(first.mean+4*first.deviation, servers[1].cost.mean, settings.HedgeAfter))
	}
	failed := 0
	for {
		select {
		case r := <-results:
			if r.Buffer != nil {
				return r.Fetched
			}
			if r.purpose == schedule.Hedge {
				continue
			}
			failed++
			if failed == len(servers) {
				return r.Fetched
			}
			ask(servers[failed], r.purpose)
		case <-slow:
			servers[0].measure(key.Size, began) // Count the time so far against it, as it may never answer.
			if failed+1 < len(servers) && s.spendHedgeCredit(0) {
				s.hedges.Inc()
				ask(servers[failed+1], schedule.Hedge)
			}
		case <-ctx.Done():
			return cache.Fetched{}
		}
	}
}

// spendHedgeCredit pays for one extra read, if that leaves at least keep.
func (s *Servers) spendHedgeCredit(keep int32) bool {
	if s.hedgeCredit.Load() < keep+hedgePrice {
		return false
	}
	s.hedgeCredit.Add(-hedgePrice)
	return true
}

// remeasure times the servers that are not chosen, with reads that no client waits for.
func (s *Servers) remeasure(ctx context.Context, key cache.Key, servers []candidate) {
	for _, server := range servers {
		stale := time.Since(server.cost.measured) > remeasureAfter
		if stale && !server.probing.Load() && s.spendHedgeCredit(maxHedgeCredit/2) {
			server.probing.Store(true)
			s.work.Go(func() {
				server.fetch(ctx, key).Release()
				server.probing.Store(false)
			})
		}
	}
}
