// Package topology is the cluster map: which nodes there are, and what each is
// meant to hold. It also has the rules by which that changes. Everything here
// is pure, and a published Map never changes, so it needs no locks.
package topology

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

// Replicas is how many nodes hold each object and each rank, if there are that many.
const Replicas = 3

// Version counts the changes to a cluster's map.
type Version uint64

// Weight is a node's share of the objects, relative to the others'. By default
// it is the size of its disk in GiB.
type Weight uint32

// Intent is what the operator has asked of a node.
type Intent string

// The intents.
const (
	Stay   Intent = ""
	Drain  Intent = "drain"  // give everything to the others
	Remove Intent = "remove" // drain, and then leave the map
)

// Node is a member of the cluster, live or not.
type Node struct {
	ID      id.Node        `json:"id"`
	Address netip.AddrPort `json:"address"`
	Roles   Roles          `json:"roles"`
	// Domain names the nodes that may fail together. Without one, a node is its own.
	Domain string `json:"domain,omitempty"`
	Weight Weight `json:"weight"`
	Intent Intent `json:"intent,omitempty"`
	// Out means down for so long that the others take over its share.
	Out bool `json:"out,omitempty"`
	// Ticket lets a node whose join was interrupted get the same ID again.
	Ticket string `json:"ticket,omitempty"`
}

// Offers reports whether the node has a role and is meant to keep it.
func (n *Node) Offers(role Roles) bool { return n.Roles.Has(role) && n.Intent == Stay }

// SharesDomain reports whether one fault may take both nodes.
func (n *Node) SharesDomain(other *Node) bool {
	return n.ID == other.ID || n.Domain != "" && n.Domain == other.Domain
}

func (n *Node) String() string { return fmt.Sprintf("node %d (%v)", n.ID, n.Address.Addr()) }

// Rank is where a rank's replicas are meant to be. Its leader brings that about.
type Rank struct {
	ID    id.Rank   `json:"id"`
	Nodes []id.Node `json:"nodes"`
	// Home is the voter that is meant to lead, whenever it is able to.
	Home id.Node `json:"home,omitempty"`
	// Founders are the first voters of a rank after rank 0. Each starts from the same empty state.
	Founders []id.Node `json:"founders,omitempty"`
}

// Voters returns the replicas that are meant to vote. Two voters would stop
// if either failed, so below three the second is a learner.
func (r *Rank) Voters() []id.Node {
	if len(r.Nodes) < Replicas {
		return r.Nodes[:min(len(r.Nodes), 1)]
	}
	return r.Nodes
}

// Map is the cluster at one version.
type Map struct {
	Version  Version `json:"version"`
	LastNode id.Node `json:"last_node"`
	Nodes    []Node  `json:"nodes"` // in order of ID
	Ranks    []Rank  `json:"ranks"` // by ID
	// MaxCopies is how many copies of an object are wanted, if that is fewer than Replicas.
	MaxCopies int `json:"max_copies,omitempty"`
	// Recoveries counts the times that etcd was rebuilt from a node's copy.
	Recoveries uint16 `json:"recoveries,omitempty"`
	// Lost are the nodes that a recovery gave up on.
	Lost []id.Node `json:"lost,omitempty"`
}

// Found returns the map of a new cluster.
func Found(first Node) *Map {
	first.ID = 1
	return &Map{Version: 1, LastNode: first.ID, Nodes: []Node{first}, Ranks: []Rank{{Nodes: []id.Node{first.ID}, Home: first.ID}}}
}

// Node returns a member, or nil.
func (m *Map) Node(node id.Node) *Node {
	i, found := slices.BinarySearchFunc(m.Nodes, node, func(n Node, node id.Node) int { return cmp.Compare(n.ID, node) })
	if !found {
		return nil
	}
	return &m.Nodes[i]
}

// Removed tells a node that has left from one that joined after this version.
func (m *Map) Removed(node id.Node) bool { return node <= m.LastNode && m.Node(node) == nil }

// With returns the members that have a role, whatever their intent.
func (m *Map) With(role Roles) []*Node {
	return m.where(func(n *Node) bool { return n.Roles.Has(role) })
}

// Offering returns the members that offer a role.
func (m *Map) Offering(role Roles) []*Node {
	return m.where(func(n *Node) bool { return n.Offers(role) })
}

func (m *Map) where(matches func(*Node) bool) (nodes []*Node) {
	for i := range m.Nodes {
		if matches(&m.Nodes[i]) {
			nodes = append(nodes, &m.Nodes[i])
		}
	}
	return nodes
}

// Copies returns how many copies each object should have, and how many a write
// must reach. Members count whether or not they are up. Like a rank, a pair
// carries on with one.
func (m *Map) Copies() (target, required int) {
	target = min(len(m.Offering(Store)), cmp.Or(m.MaxCopies, Replicas))
	return target, max(target-1, 1)
}

// Core is the nodes that hold rank 0 and the embedded etcd. A node that hears
// most of their voters is with the cluster, and any other is cut off from it.
func (m *Map) Core() *Rank { return &m.Ranks[0] }

// Holds reports whether a node is meant to have a replica of any rank.
func (m *Map) Holds(node id.Node) bool {
	return slices.ContainsFunc(m.Ranks, func(r Rank) bool { return slices.Contains(r.Nodes, node) })
}

// Successor returns the later node that has taken n's address, or nil. That is
// how a machine looks when it comes back with an empty disk.
func (m *Map) Successor(n *Node) *Node {
	if later := m.where(func(other *Node) bool { return other.ID > n.ID && other.Address == n.Address }); later != nil {
		return later[0]
	}
	return nil
}

// Add gives a node the next ID.
func (m *Map) Add(n Node) id.Node {
	m.LastNode++
	n.ID = m.LastNode
	m.Nodes = append(m.Nodes, n)
	return n.ID
}

// Delete takes a node off the map and out of every rank.
func (m *Map) Delete(node id.Node) {
	m.Nodes = slices.DeleteFunc(m.Nodes, func(n Node) bool { return n.ID == node })
	for i, r := range m.Ranks {
		m.Ranks[i].Nodes = slices.DeleteFunc(r.Nodes, func(n id.Node) bool { return n == node })
	}
}

// Clone returns a copy that may be changed.
func (m *Map) Clone() *Map {
	c := *m
	c.Nodes = slices.Clone(m.Nodes)
	c.Ranks = slices.Clone(m.Ranks)
	c.Lost = slices.Clone(m.Lost)
	for i, r := range c.Ranks {
		c.Ranks[i].Nodes = slices.Clone(r.Nodes)
	}
	return &c
}

// Majority reports whether more than half of the voters pass a test.
func Majority(voters []id.Node, passes func(id.Node) bool) bool {
	count := 0
	for _, voter := range voters {
		if passes(voter) {
			count++
		}
	}
	return 2*count > len(voters)
}
