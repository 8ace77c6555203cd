package vfs

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Each head keeps its latest events for as long as another asks for them, and a
// head with watches keeps asking every other. No state outlives either of them:
// any gap is reported as an overflow.
const (
	feedLength = 1 << 14
	feedPoll   = time.Second
	// feedLinger is how long events are kept, and asked for, after the last interest in them.
	feedLinger = 10 * time.Second
	feedRest   = 5 * time.Millisecond
)

var readFeed = mesh.NewMethod[feedPage, feedPage]("head/events")

// feedPage is the events up to a place in a feed. A question has only the place, which is zero at first.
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

type feed struct {
	asked      atomic.Pointer[time.Time]
	departures uint64 // of guests; owned by tendFeeds

	mu      sync.Mutex
	next    uint64 // starts at random, so that a restart makes a gap
	events  []event
	arrived chan struct{}
	// followers has a channel for each node that is being asked, closed after its first answer.
	followers map[id.Node]chan struct{}
}

// announce tells the watches of all heads of a command that has succeeded.
func (fs *FS) announce(op metadata.Op, reply *Reply) {
	asked := fs.feed.asked.Load()
	if asked == nil && fs.watches.count.Load() == 0 {
		return
	}
	events := eventsOf(op, reply)
	if asked != nil && events != nil {
		fs.feed.append(events)
	}
	fs.dispatch(events)
}

func (f *feed) append(events []event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.events) >= 2*feedLength {
		f.events = slices.Clone(f.events[feedLength:])
	}
	f.events, f.next = append(f.events, events...), f.next+uint64(len(events))
	if f.arrived != nil {
		close(f.arrived)
		f.arrived = nil
	}
}

func (f *feed) read(ctx context.Context, from *feedPage) (*feedPage, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.asked.Store(new(time.Now()))
	if from.Next == f.next {
		if f.arrived == nil {
			f.arrived = make(chan struct{})
		}
		arrived := f.arrived
		f.mu.Unlock()
		select {
		case <-arrived:
		case <-ctx.Done():
		case <-time.After(feedPoll):
		}
		f.mu.Lock()
	}
	if behind := f.next - from.Next; behind <= uint64(len(f.events)) {
		return &feedPage{Next: f.next, Events: slices.Clone(f.events[len(f.events)-int(behind):])}, nil
	}
	return &feedPage{Next: f.next, Gap: from.Next != 0}, nil
}

func (fs *FS) tendFeeds() {
	if fs.watches.count.Load() > 0 {
		fs.followAll(true)
	}
	f := &fs.feed
	if departures := fs.mesh.Departures(); departures != f.departures { // A guest may have come and gone unasked.
		f.departures = departures
		fs.watches.overflow()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if asked := f.asked.Load(); asked != nil && time.Since(*asked) > feedLinger {
		f.asked.Store(nil)
		f.events, f.next = nil, f.next+1 // which makes a gap
	}
}

// followAll starts to ask the nodes that are not being asked. If that is late, the watches may have missed something.
func (fs *FS) followAll(late bool) (ready []chan struct{}) {
	f := &fs.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, node := range fs.mesh.Heard() {
		if f.followers[node] == nil {
			answered := make(chan struct{})
			f.followers[node] = answered
			fs.work.Go(func() { fs.follow(node, late, sync.OnceFunc(func() { close(answered) })) })
		}
		ready = append(ready, f.followers[node])
	}
	return ready
}

func (fs *FS) follow(node id.Node, late bool, answered func()) {
	place := new(feedPage)
	defer func() {
		fs.feed.mu.Lock()
		delete(fs.feed.followers, node)
		fs.feed.mu.Unlock()
		answered()
		if place.Next != 0 {
			fs.watches.overflow()
		}
	}()
	for wanted := time.Now(); time.Since(wanted) < feedLinger; time.Sleep(feedRest) {
		ctx, cancel := context.WithTimeout(fs.life, 3*feedPoll)
		page, err := readFeed.Call(ctx, fs.mesh, node, place)
		cancel()
		if err != nil {
			return
		}
		answered()
		if page.Gap || late {
			fs.watches.overflow()
		}
		fs.dispatch(page.Events)
		if fs.watches.count.Load() > 0 {
			wanted = time.Now()
		}
		place.Next, late = page.Next, false
	}
}
