package vfs

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/metadata/claim"
)

// listingTerm is the longest that a directory's lease lasts. It bounds how stale a client can be after
// a change that no event reports: the times of a subdirectory, the target of a symlink, a write
// through an open that stays open, or a change through a head that this one cannot reach.
const listingTerm = time.Minute

// Listing is a directory that a client of this head caches under a lease.
//
// The directory's rank breaks the lease when a name changes. It cannot know of the other changes that
// the client must hear of, which may be on any rank: those to an entry's attributes, and the move
// of a directory above. This head finds them among the events of all heads.
type Listing struct {
	share   ShareID
	dir     Inode
	lease   claim.Key
	path    []Inode   // dir and those above it
	expires time.Time // guarded by table.mu once it is in the table
	// outdate breaks the lease.
	outdate func()

	table *listingTable
}

// Watched reports whether a change would still break the lease. Once one has, a new lease needs a new Listing.
func (l *Listing) Watched() bool {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	return l.table.all[l]
}

// Expire ends the lease's term, for a client that may have missed a change.
func (l *Listing) Expire() {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	l.expires = time.Now()
}

// Stop is for a lease that has ended.
func (l *Listing) Stop() {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	l.table.remove(l)
}

// outdatedBy reports whether an event changes what the client has cached, unknown to that client.
func (l *Listing) outdatedBy(e *event) bool {
	own := e.Inode == l.dir && e.Lease == l.lease
	switch {
	case e.Share != l.share:
		return false
	case e.Action == Removed: // The directory, or one above it, has gone or has a new parent.
		return slices.Contains(l.path, e.Inode)
	case e.Action == RenamedFrom:
		return slices.Contains(l.path, e.Inode) && !own
	case e.Inode == l.dir:
		return !own
	case e.Parent == 0: // Nothing says which directories have its names.
		return !e.ParentLease.Names(l.lease)
	}
	return e.Parent == l.dir && !e.ParentLease.Names(l.lease)
}

// listingTable holds the listings of this head's clients.
type listingTable struct {
	count atomic.Int32 // so that a head with none takes no lock

	mu  sync.Mutex // guards the maps
	all map[*Listing]bool
	// byPath has each listing under every directory of its path, and byDir under the first alone.
	byPath, byDir listingIndex
}

type listingIndex map[Inode]map[*Listing]bool

func (x listingIndex) add(ino Inode, l *Listing) {
	if x[ino] == nil {
		x[ino] = map[*Listing]bool{}
	}
	x[ino][l] = true
}

func (x listingIndex) remove(ino Inode, l *Listing) {
	delete(x[ino], l)
	if len(x[ino]) == 0 {
		delete(x, ino)
	}
}

func newListingTable() *listingTable {
	return &listingTable{all: map[*Listing]bool{}, byPath: listingIndex{}, byDir: listingIndex{}}
}

func (t *listingTable) empty() bool { return t.count.Load() == 0 }

func (t *listingTable) add(l *Listing) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.all[l] = true
	t.count.Store(int32(len(t.all)))
	t.byDir.add(l.dir, l)
	for _, dir := range l.path {
		t.byPath.add(dir, l)
	}
}

// remove needs t.mu.
func (t *listingTable) remove(l *Listing) {
	delete(t.all, l)
	t.count.Store(int32(len(t.all)))
	t.byDir.remove(l.dir, l)
	for _, dir := range l.path {
		t.byPath.remove(dir, l)
	}
}

// takeOutdated removes and returns the listings that events outdate.
func (t *listingTable) takeOutdated(events []event) (taken []*Listing) {
	if t.empty() {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range events {
		e := &events[i]
		outdated := func(l *Listing) bool { return l.outdatedBy(e) }
		switch {
		case e.Action == Removed || e.Action == RenamedFrom:
			taken = t.take(taken, t.byPath[e.Inode], outdated)
		case !e.showsInListing():
		case e.Parent == 0:
			taken = t.take(taken, t.all, outdated)
		default:
			taken = t.take(taken, t.byDir[e.Parent], outdated)
			taken = t.take(taken, t.byDir[e.Inode], outdated)
		}
	}
	return taken
}

// takeIf removes and returns the listings that match.
func (t *listingTable) takeIf(matches func(*Listing) bool) []*Listing {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.take(nil, t.all, matches)
}

// take moves the listings of a set that match from the table to a list. It needs t.mu.
func (t *listingTable) take(taken []*Listing, from map[*Listing]bool, matches func(*Listing) bool) []*Listing {
	for l := range from {
		if matches(l) {
			t.remove(l)
			taken = append(taken, l)
		}
	}
	return taken
}
