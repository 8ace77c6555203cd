package vfs

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// traceTimeout is how long a change waits to learn which watches it is below.
	traceTimeout = 2 * time.Second
	// followPause lets events gather between two reads of another head's feed.
	followPause = 5 * time.Millisecond
)

// ancestry finds an inode and the directories above it, nearest first.
type ancestry interface {
	Ancestry(context.Context, Inode) ([]Entry, error)
}

// notifier tells this head's watches and listings of the changes made through any head. Each head keeps
// its latest events in a feed for as long as another asks for them, and a head with either follows every
// other's feed. No state outlives either head: any gap overflows every watch, and outdates every listing.
//
// The two tables and the feed each have their own mutex, and none of the four is held with another.
type notifier struct {
	life *lifetime
	mesh *mesh.Mesh
	tree ancestry

	watches    *watchTable
	listings   *listingTable
	feed       *feed
	departures uint64 // of guests, as tend last saw; only tend uses it

	mu sync.Mutex // guards followed
	// followed has a channel for each node whose feed is being read, closed after its first answer.
	followed map[id.Node]chan struct{}
}

// newNotifier starts to serve this head's feed.
func newNotifier(life *lifetime, m *mesh.Mesh, tree ancestry) *notifier {
	n := &notifier{
		life:     life,
		mesh:     m,
		tree:     tree,
		watches:  newWatchTable(),
		listings: newListingTable(),
		feed:     newFeed(),
		followed: map[id.Node]chan struct{}{},
	}
	readFeed.Handle(m, n.feed.read)
	return n
}

// watch is FS.Watch.
func (n *notifier) watch(w *Watch) (stop func()) {
	n.awaitFeeds()
	n.watches.add(w)
	return func() { n.watches.remove(w) }
}

// awaitFeeds returns once every other head keeps its events for this one, or has failed to answer.
func (n *notifier) awaitFeeds() {
	for _, ready := range n.followAll(n.interested()) {
		<-ready
	}
}

// interested reports whether this head has a use for events.
func (n *notifier) interested() bool { return !n.watches.empty() || !n.listings.empty() }

// wanted reports whether any head has a use for this one's events.
func (n *notifier) wanted() bool { return n.feed.wanted() || n.interested() }

// leasesDirectories reports whether any head may have listings.
func (n *notifier) leasesDirectories() bool { return n.mesh.Cluster.State().Format() >= wire.Format2 }

// announce tells all heads of a command that has succeeded.
func (n *notifier) announce(op metadata.Op, reply *Reply) { n.announceFrom(origin{}, op, reply) }

// announceFrom is announce for a command that may have come through an open.
func (n *notifier) announceFrom(from origin, op metadata.Op, reply *Reply) {
	if !n.wanted() {
		return
	}
	events := eventsOf(op, reply, from)
	if !n.leasesDirectories() {
		stripForFormat1(events)
	}
	n.publish(events)
}

func (n *notifier) publish(events []event) {
	if n.feed.wanted() && events != nil {
		n.feed.append(events)
	}
	n.dispatch(events)
	n.outdateNow(events)
}

// noteGap is for when events may have been missed.
func (n *notifier) noteGap() {
	n.watches.overflow()
	n.outdate(n.listings.takeIf(func(*Listing) bool { return true }))
}

// dispatch gives each watch its notices in one call, so that the halves of a rename stay together.
func (n *notifier) dispatch(events []event) {
	if n.watches.empty() {
		return
	}
	notices := map[*Watch][]Notice{}
	traced := map[Inode][]Entry{}
	for _, e := range events {
		watched, recursively := n.watches.interest(e.Share)
		if !watched || e.Aspects == 0 && e.Action != Doomed {
			continue
		}
		chain := []Entry{{Inode: cmp.Or(e.Dir, e.Inode)}}
		if e.Action != Doomed && (recursively || e.Dir == 0 || e.Hidden) {
			chain = n.trace(chain[0].Inode, traced)
		}
		if e.Dir != 0 || e.Action == Doomed {
			chain = append([]Entry{{Name: e.Name}}, chain...)
		}
		var stream string
		if e.Hidden && len(chain) > 2 { // The stream and its hidden directory come before the file.
			stream, chain = chain[0].Name, chain[2:]
			e.ofStream()
		}
		n.watches.match(e, chain, stream, notices)
	}
	for w, all := range notices {
		w.Notify(all)
	}
}

// trace returns an inode and the directories above it, or only the inode if those cannot be found.
func (n *notifier) trace(ino Inode, known map[Inode][]Entry) []Entry {
	if known[ino] != nil {
		return known[ino]
	}
	ctx, cancel := context.WithTimeout(n.life.ctx, traceTimeout)
	defer cancel()
	chain, err := n.tree.Ancestry(ctx, ino)
	if err != nil {
		chain = []Entry{{Inode: ino}}
		if !errors.Is(err, ErrStale) {
			n.watches.overflow()
		}
	}
	known[ino] = chain
	return chain
}

// tend follows the nodes that have appeared, ends the leases that have run their term, and empties a feed that nobody reads.
func (n *notifier) tend() {
	if n.interested() {
		n.followAll(true)
	}
	if departures := n.mesh.Departures(); departures != n.departures {
		n.departures = departures
		n.noteGap() // A guest may have come, made changes and gone before it was followed.
	}
	now := time.Now()
	n.outdate(n.listings.takeIf(func(l *Listing) bool { return now.After(l.expires) }))
	n.feed.expire()
}

// followAll starts to follow the nodes that are not being followed. It is late if
// there were watches or listings before, which may then have missed something.
func (n *notifier) followAll(late bool) (ready []chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, node := range n.mesh.Heard() {
		if n.followed[node] == nil {
			answered := make(chan struct{})
			n.followed[node] = answered
			n.life.start(func() { n.follow(node, late, sync.OnceFunc(func() { close(answered) })) })
		}
		ready = append(ready, n.followed[node])
	}
	return ready
}

// follow dispatches a node's events until it fails to answer, or this head has had no use for them for a while.
func (n *notifier) follow(node id.Node, late bool, answered func()) {
	place := new(feedPage)
	defer func() {
		n.mu.Lock()
		delete(n.followed, node)
		n.mu.Unlock()
		answered()
		if place.Next != 0 {
			n.noteGap()
		}
	}()
	lastWatched := time.Now()
	for time.Since(lastWatched) < feedLinger {
		ctx, cancel := context.WithTimeout(n.life.ctx, 3*feedPoll)
		page, err := readFeed.Call(ctx, n.mesh, node, place)
		cancel()
		if err != nil {
			return
		}
		answered()
		if page.Gap || late {
			n.noteGap()
		}
		n.outdate(n.listings.takeOutdated(page.Events))
		n.dispatch(page.Events)
		if n.interested() {
			lastWatched = time.Now()
		}
		place.Next = page.Next
		late = false
		if err := chore.Sleep(n.life.ctx, followPause); err != nil {
			return
		}
	}
}
