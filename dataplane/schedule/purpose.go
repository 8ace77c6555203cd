// Package schedule shares an object server's disk between clients and background
// work, by reward for service time, after Luo Yihui's thesis (2006), chapter 4.
//
// Invariants: a client's request is never refused, and no request starves.
//
// Locking: a queue has none, and no clock. A Scheduler and a Pacer each have one mutex.
package schedule

import (
	"context"
	"slices"

	"github.com/nasd-project/nasd/coordination/tuning"
)

// Purpose is why a request is made. It travels in the request's context.
type Purpose uint8

// The purposes: the classes of shares, hedges, and then the background tasks.
const (
	Normal Purpose = iota
	High
	Low
	// Hedge is a read that another server is also doing. It is refused unless it can start at once.
	Hedge
	LastCopy
	Repair
	Rebalance
	Compaction
	Scrub
	purposes
)

var names = [purposes]string{"normal", "high", "low", "hedge", "last-copy", "repair", "rebalance", "compaction", "scrub"}

func (p Purpose) String() string { return names[p] }

// Named returns Normal for a name that it does not know.
func Named(name string) Purpose { return Purpose(max(slices.Index(names[:], name), 0)) }

// Background reports whether no client waits for it.
func (p Purpose) Background() bool { return p >= LastCopy }

func (p Purpose) reward(s *tuning.Scheduler, bytes int) float64 {
	reward := [purposes]float64{s.Normal, s.High, s.Low, 0, s.LastCopy, s.Repair, s.Rebalance, s.Compaction, s.Scrub}[p]
	if p.Background() {
		reward *= float64(bytes) / (1 << 20)
	}
	return reward
}

type purposeKey struct{}

// With returns a context whose requests have a purpose.
func With(ctx context.Context, p Purpose) context.Context {
	if Of(ctx) == p {
		return ctx
	}
	return context.WithValue(ctx, purposeKey{}, p)
}

// Of returns a context's purpose.
func Of(ctx context.Context) Purpose {
	p, _ := ctx.Value(purposeKey{}).(Purpose)
	return p
}
