package vfs

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	// feedLength is how many events a reader may fall behind by without a gap.
	feedLength = 1 << 14
	// feedPoll is how long a read waits for an event.
	feedPoll = time.Second
	// feedLinger is how long events are kept, and asked for, after the last interest in them.
	feedLinger = 10 * time.Second
)

var readFeed = mesh.NewMethod[feedPage, feedPage]("head/events")

// feedPage is the events up to a place in a feed. A request has only the place, which is zero at first.
type feedPage struct {
	Next   uint64
	Events []event
	Gap    bool
}

func (p *feedPage) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.Next)
	wire.List(c, 2, &p.Events)
	wire.Bool(c, 3, &p.Gap)
}

// feed keeps this head's latest events for other heads to read.
type feed struct {
	lastRead atomic.Pointer[time.Time] // nil while nobody follows it; changed under mu

	mu      sync.Mutex // guards the rest
	next    uint64     // the next event's place; starts at random, so that a restart makes a gap
	events  []event
	arrived chan struct{} // closed by the next event, if a reader is waiting
}

func newFeed() *feed { return &feed{next: rand.Uint64()>>1 + 1} }

// wanted reports whether another head has read the feed lately.
func (f *feed) wanted() bool { return f.lastRead.Load() != nil }

func (f *feed) append(events []event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.events) >= 2*feedLength {
		f.events = slices.Clone(f.events[feedLength:])
	}
	f.events = append(f.events, events...)
	f.next += uint64(len(events))
	if f.arrived != nil {
		close(f.arrived)
		f.arrived = nil
	}
}

// read returns the events from a place on. If there are none, it waits a while for one.
func (f *feed) read(ctx context.Context, from *feedPage) (*feedPage, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastRead.Store(new(time.Now()))
	if from.Next == f.next {
		f.awaitEvent(ctx)
	}
	behind := f.next - from.Next
	if behind > uint64(len(f.events)) {
		return &feedPage{Next: f.next, Gap: from.Next != 0}, nil
	}
	return &feedPage{Next: f.next, Events: slices.Clone(f.events[len(f.events)-int(behind):])}, nil
}

// awaitEvent needs f.mu, which it lets go of while it waits.
func (f *feed) awaitEvent(ctx context.Context) {
	if f.arrived == nil {
		f.arrived = make(chan struct{})
	}
	arrived := f.arrived
	f.mu.Unlock()
	defer f.mu.Lock()
	select {
	case <-arrived:
	case <-ctx.Done():
	case <-time.After(feedPoll):
	}
}

// expire stops keeping events once nobody reads them.
func (f *feed) expire() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if read := f.lastRead.Load(); read != nil && time.Since(*read) > feedLinger {
		f.lastRead.Store(nil)
		f.events = nil
		f.next++ // A reader that comes back finds a gap.
	}
}
