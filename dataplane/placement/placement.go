// Package placement computes which servers hold each placement group, by
// weighted rendezvous hashing: every server draws a score for the group, scaled by
// its weight, and the lowest scores in different failure domains win. A server that
// joins or leaves changes only the groups that it wins.
//
// The result is part of the stored format, so it uses only integer arithmetic.
//
// Locking: everything is safe for concurrent use.
package placement

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
)

// Set is the servers of a group, best score first. Its unused places are zero.
type Set [topology.Replicas]id.Node

// Has reports whether a node is in the set.
func (s Set) Has(node id.Node) bool { return slices.Contains(s[:], node) }

// Nodes returns the set as a list.
func (s Set) Nodes() []id.Node {
	return slices.DeleteFunc(s[:], func(n id.Node) bool { return n == 0 })
}

type server struct {
	node   id.Node
	weight topology.Weight
	domain int
	// out servers hold a group only if there are too few others.
	out bool
}

// Table is the placement under one map.
type Table struct {
	Map *topology.Map
	// Target is how many copies an object should have, and Required how many a write must reach.
	Target, Required int

	servers []server
	// known caches each group's set as indexes into servers, counted from one.
	known []atomic.Uint32
}

const indexBits = 10

// New returns the placement under a map.
func New(m *topology.Map) *Table { return newTable(m, &Table{}) }

func newTable(m *topology.Map, previous *Table) *Table {
	t := &Table{Map: m, known: previous.known}
	t.Target, t.Required = m.Copies()
	nodes := m.Offering(topology.Store)
	for _, n := range nodes {
		t.servers = append(t.servers, server{n.ID, n.Weight, slices.IndexFunc(nodes, n.SharesDomain), n.Out})
	}
	if t.known == nil || t.Target != previous.Target || !slices.Equal(t.servers, previous.servers) {
		t.known = make([]atomic.Uint32, id.Groups)
	}
	return t
}

// Of returns the servers that should hold a group.
func (t *Table) Of(group id.Group) (set Set) {
	packed := t.known[group].Load()
	if packed == 0 {
		packed = t.choose(group)
		t.known[group].Store(packed)
	}
	for i := 0; packed != 0; i++ {
		set[i] = t.servers[packed%(1<<indexBits)-1].node
		packed >>= indexBits
	}
	return set
}

// choose takes the best scores. Before scores, it prefers a server that is in to
// one that is out, and then a new failure domain to one that is taken.
func (t *Table) choose(group id.Group) (packed uint32) {
	scores := make([]score, 0, 128)
	for _, s := range t.servers {
		scores = append(scores, draw(group, s.node, s.weight))
	}
	chosen := make([]int, 0, topology.Replicas)
	for len(chosen) < t.Target {
		best := -1
		least := 0
		for i, s := range t.servers {
			drawback := 0
			if slices.ContainsFunc(chosen, func(c int) bool { return t.servers[c].domain == s.domain }) {
				drawback = 1
				if slices.Contains(chosen, i) {
					continue
				}
			}
			if s.out {
				drawback += 2
			}
			if best < 0 || drawback < least || drawback == least && scores[i].compare(scores[best]) < 0 {
				best, least = i, drawback
			}
		}
		packed |= uint32(best+1) << (len(chosen) * indexBits)
		chosen = append(chosen, best)
	}
	return packed
}

// Sort returns the objects that each server should hold.
func (t *Table) Sort(objects []id.Object) map[id.Node][]id.Object {
	sorted := map[id.Node][]id.Object{}
	for _, o := range objects {
		for _, node := range t.Of(o.Group).Nodes() {
			sorted[node] = append(sorted[node], o)
		}
	}
	return sorted
}

// Others returns every other object server, those that are leaving too, likeliest former holder first.
func (t *Table) Others(group id.Group) []id.Node {
	set := t.Of(group)
	nodes := t.Map.With(topology.Store)
	slices.SortFunc(nodes, func(a, b *topology.Node) int {
		return cmp.Or(draw(group, a.ID, a.Weight).compare(draw(group, b.ID, b.Weight)), cmp.Compare(a.ID, b.ID))
	})
	var others []id.Node
	for _, n := range nodes {
		if !set.Has(n.ID) {
			others = append(others, n.ID)
		}
	}
	return others
}

// Follow returns a function that gives the table of the newest map.
func Follow(newest func() *topology.Map) func() *Table {
	var current atomic.Pointer[Table]
	var building sync.Mutex // guards stores to current, so that an older table never replaces a newer one
	current.Store(New(newest()))
	return func() *Table {
		if t := current.Load(); t.Map.Version >= newest().Version {
			return t
		}
		building.Lock()
		defer building.Unlock()
		current.Store(newTable(newest(), current.Load()))
		return current.Load()
	}
}
