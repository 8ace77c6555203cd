package namespace

import (
	"fmt"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// CrossRef is what one rank knows of an inode that others know of too.
type CrossRef struct {
	Inode id.Inode
	// Names is the names that the rank has for it, less its link count if the rank owns it.
	// Forwards is those that its trail calls for, less those that the rank has.
	// Over all ranks, the names should add up to zero, and the forwards to no more than that.
	Names, Forwards int64
	// Parent is the parent that a directory records, and ListedIn the directory that has its name.
	Parent, ListedIn id.Inode
}

// Fields implements wire.Message.
func (r *CrossRef) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.Inode)
	wire.Int(c, 2, &r.Names)
	wire.Int(c, 3, &r.Forwards)
	wire.Uint(c, 4, &r.Parent)
	wire.Uint(c, 5, &r.ListedIn)
}

// Reconciler joins the cross-references of all the ranks at one moment.
type Reconciler struct {
	names, forwards   tally
	parents, listedIn map[id.Inode]id.Inode
}

// NewReconciler returns one that is empty.
func NewReconciler() *Reconciler {
	return &Reconciler{names: tally{}, forwards: tally{}, parents: map[id.Inode]id.Inode{}, listedIn: map[id.Inode]id.Inode{}}
}

// Add takes one cross-reference.
func (r *Reconciler) Add(ref CrossRef) {
	switch {
	case ref.Names != 0:
		r.names.add(ref.Inode, int32(ref.Names))
	case ref.Forwards != 0:
		r.forwards.add(ref.Inode, int32(ref.Forwards))
	case ref.Parent != 0:
		r.parents[ref.Inode] = ref.Parent
	default:
		r.listedIn[ref.Inode] = ref.ListedIn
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
