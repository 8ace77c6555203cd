package namespace

import (
	"fmt"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// CrossRef is what one rank knows of an inode that others know of too.
type CrossRef struct {
	Inode id.Inode
	// Names is those that it has there, less those that it counts. Forwards is
	// those that its trail calls for, less those that are there.
	Names, Forwards int64
	// Parent is a directory's own word for it, and ListedIn its parent's.
	Parent, ListedIn id.Inode
}

// Fields implements wire.Message.
func (e *CrossRef) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &e.Inode)
	wire.Int(c, 2, &e.Names)
	wire.Int(c, 3, &e.Forwards)
	wire.Uint(c, 4, &e.Parent)
	wire.Uint(c, 5, &e.ListedIn)
}

// Reconciler joins the loose ends of all the ranks at one moment.
type Reconciler struct {
	names, forwards   tally
	parents, listedIn map[id.Inode]id.Inode
}

// NewReconciler returns one that has no ends yet.
func NewReconciler() *Reconciler {
	return &Reconciler{tally{}, tally{}, map[id.Inode]id.Inode{}, map[id.Inode]id.Inode{}}
}

// Add takes one end.
func (r *Reconciler) Add(e CrossRef) {
	switch {
	case e.Names != 0:
		r.names.add(e.Inode, int32(e.Names))
	case e.Forwards != 0:
		r.forwards.add(e.Inode, int32(e.Forwards))
	case e.Parent != 0:
		r.parents[e.Inode] = e.Parent
	default:
		r.listedIn[e.Inode] = e.ListedIn
	}
}

// Report tells of each inode that does not hang from a root as it should.
func (r *Reconciler) Report(problem func(string)) {
	say := func(ino id.Inode, fault string) { problem(fmt.Sprintf("inode %d %s", ino, fault)) }
	for ino, excess := range r.names.all() {
		if excess > 0 {
			say(ino, "is missing, or has more names than its link count")
		} else {
			say(ino, "has fewer names than its link count, or two owners")
		}
	}
	for ino, excess := range r.forwards.all() {
		if excess > 0 { // The forwards of a destroyed inode stay for a while.
			say(ino, "lacks a forward on a rank that it has left")
		}
	}
	for dir, parent := range r.listedIn {
		if own, known := r.parents[dir]; known && own != parent {
			say(dir, "is not in its parent")
		}
	}
	for _, dir := range loops(r.parents) {
		say(dir, "is its own ancestor")
	}
}

// loops returns one directory of each cycle. A root is its own parent, and no cycle.
func loops(parents map[id.Inode]id.Inode) (found []id.Inode) {
	reachedFrom := make(map[id.Inode]id.Inode, len(parents))
	for start := range parents {
		dir := start
		for ; dir != 0 && reachedFrom[dir] == 0; dir = parents[dir] {
			reachedFrom[dir] = start
		}
		if reachedFrom[dir] == start && parents[dir] != dir {
			found = append(found, dir)
		}
	}
	return found
}
