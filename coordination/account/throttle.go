package account

import (
	"context"
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/internal/chore"
)

const (
	firstPenalty, maxPenalty = 250 * time.Millisecond, 3 * time.Second
	// forgiveAfter is how long a lane has to go without a failed login.
	forgiveAfter = time.Minute
	// maxNamedLanes bounds how many names an address can guess at side by side.
	maxNamedLanes = 4
)

// Throttle slows the logins of addresses that have failed. They share its slots by hash, which bounds it.
//
// An address has lanes. Each lets one login through at a time, however many connections there are, and pauses
// after a failure. A name that fails gets a lane of its own, so a client that repeats it, as Explorer does with
// the name of its Windows user, holds up nobody else. All other names share one lane, so trying many is slow too.
//
// It is never told whether a name exists, and so its delays cannot tell that to a client.
type Throttle struct {
	once  sync.Once
	seed  maphash.Seed
	slots [4096]lanes
}

// lanes are those of one address.
type lanes struct {
	// mu guards the fields below it, and the penalties of the lanes.
	mu     sync.Mutex
	shared *lane
	named  [maxNamedLanes]*lane // the latest to fail comes first
}

type lane struct {
	name    nameHash
	turn    chan struct{} // filled by the login that is in the lane
	failed  time.Time
	penalty time.Duration
}

type nameHash uint64

// Turn is the right to check one password. It must be ended.
type Turn struct {
	lanes *lanes
	lane  *lane
	name  nameHash
}

// Await returns when a client has earned a try at a user's password. It fails only if ctx ends first.
func (t *Throttle) Await(ctx context.Context, client netip.Addr, user string) (*Turn, error) {
	t.once.Do(func() { t.seed = maphash.MakeSeed() })
	network, _ := client.Prefix(min(client.BitLen(), 64)) // One IPv6 machine has a whole network.
	all := &t.slots[maphash.Comparable(t.seed, network)%uint64(len(t.slots))]
	name := nameHash(maphash.String(t.seed, Key(user)))
	for {
		l, _ := all.find(name)
		select {
		case l.turn <- struct{}{}:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		current, opens := all.find(name)
		if current != l { // The name gained or lost a lane while this login queued.
			<-l.turn
			continue
		}
		if err := chore.Sleep(ctx, time.Until(opens)); err != nil {
			<-l.turn
			return nil, err
		}
		return &Turn{all, l, name}, nil
	}
}

// End lets the next login into the lane.
func (t *Turn) End(failed bool) {
	if failed {
		t.lanes.penalize(t.lane, t.name)
	}
	<-t.lane.turn
}

// Try runs a login whose user is not known.
//
// Deprecated: Use Await.
func (t *Throttle) Try(ctx context.Context, client netip.Addr, login func() (failed bool)) error {
	turn, err := t.Await(ctx, client, "")
	if err == nil {
		turn.End(login())
	}
	return err
}

// find returns a name's lane, and when its pause ends.
func (a *lanes) find(name nameHash) (found *lane, opens time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.shared == nil {
		a.shared = &lane{turn: make(chan struct{}, 1)}
	}
	found = a.shared
	for _, l := range a.named {
		if l != nil && l.name == name && !l.forgiven() {
			found = l
		}
	}
	return found, found.failed.Add(found.penalty)
}

func (l *lane) forgiven() bool { return time.Since(l.failed) > forgiveAfter }

func (a *lanes) penalize(l *lane, name nameHash) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if l.forgiven() {
		l.penalty = 0
	}
	l.failed = time.Now()
	l.penalty = min(max(2*l.penalty, firstPenalty), maxPenalty)
	if l == a.shared {
		// The new lane inherits the penalty, or each new name would buy a few quick guesses.
		l = &lane{name: name, turn: make(chan struct{}, 1), failed: l.failed, penalty: l.penalty}
	}
	others := slices.DeleteFunc(slices.Clone(a.named[:]), func(other *lane) bool { return other == nil || other.name == name })
	a.named = [maxNamedLanes]*lane{l}
	copy(a.named[1:], others)
}
