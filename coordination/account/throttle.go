package account

import (
	"context"
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"github.com/nasd-project/nasd/internal/chore"
)

const (
	firstPenalty, maxPenalty = 100 * time.Millisecond, 3 * time.Second
	// forgiveAfter is how long an address has to go without a failed login.
	forgiveAfter = time.Minute
)

// Throttle slows the logins of addresses that have failed. They share its slots by hash, which bounds it.
type Throttle struct {
	once  sync.Once
	seed  maphash.Seed
	slots [4096]pace
}

// pace lets an address try one login at a time, however many connections it has.
type pace struct {
	turn    chan struct{} // whoever has filled it owns the other fields
	failed  time.Time
	penalty time.Duration
}

func (t *Throttle) of(client netip.Addr) *pace {
	t.once.Do(func() {
		t.seed = maphash.MakeSeed()
		for i := range t.slots {
			t.slots[i].turn = make(chan struct{}, 1)
		}
	})
	network, _ := client.Prefix(min(client.BitLen(), 64)) // One IPv6 machine has a whole network.
	return &t.slots[maphash.Comparable(t.seed, network)%uint64(len(t.slots))]
}

// Try runs a login when its client's address has earned one. It fails only if ctx ends first.
func (t *Throttle) Try(ctx context.Context, client netip.Addr, login func() (failed bool)) error {
	p := t.of(client)
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := chore.Sleep(ctx, time.Until(p.failed.Add(p.penalty))); err != nil {
		return err
	}
	if login() {
		if time.Since(p.failed) > forgiveAfter {
			p.penalty = 0
		}
		p.failed = time.Now()
		p.penalty = min(max(2*p.penalty, firstPenalty), maxPenalty)
	}
	return nil
}
