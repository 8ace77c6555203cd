// Package fleet runs a cluster as an administrator does: each node is a process
// with a program installed at a path of its own, and is managed only by commands.
// So its nodes can be of different releases.
//
// Locking: a Fleet and its nodes belong to the test's goroutine.
package fleet

import (
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// Fleet is one cluster.
type Fleet struct {
	// Nodes are the members, in the order of their IDs.
	Nodes []*Node

	t       testing.TB
	network Network
	made    int // nodes, whether or not they joined
}

// Start founds a cluster with a node for each program, and returns once it is healthy.
func Start(t testing.TB, network Network, programs ...rig.Program) *Fleet {
	t.Helper()
	f := &Fleet{t: t, network: network}
	f.Admit(f.NewNode(programs[0]))
	for _, program := range programs[1:] {
		f.Join(program, f.Node(1))
	}
	f.AwaitHealth()
	return f
}

// Node returns a member.
func (f *Fleet) Node(n id.Node) *Node {
	return f.Nodes[slices.IndexFunc(f.Nodes, func(member *Node) bool { return member.ID == n })]
}

// After returns the member that follows another, in a ring.
func (f *Fleet) After(n *Node) *Node {
	return f.Nodes[(slices.Index(f.Nodes, n)+1)%len(f.Nodes)]
}

// Join adds a node, with a token from a member.
func (f *Fleet) Join(program rig.Program, through *Node) *Node {
	f.t.Helper()
	n := f.NewNode(program)
	f.Admit(n, "--join", through.Token())
	return n
}

// Admit starts a node from NewNode, with flags that make it a member.
func (f *Fleet) Admit(n *Node, flags ...string) {
	f.t.Helper()
	n.Start(flags...)
	for _, listed := range n.Status().Nodes {
		if listed.Address == n.Address {
			n.ID = listed.ID
		}
	}
	f.Nodes = append(f.Nodes, n)
}

// AwaitHealth waits until every member reports that the health is ok.
func (f *Fleet) AwaitHealth() {
	f.t.Helper()
	for _, n := range f.Nodes {
		n.Await("the cluster is healthy", func(s admin.Status) bool { return s.Health == admin.Healthy })
	}
}

// Replace installs a program on a node, and has `nasd node restart` run it. The
// command is given to the next node, which may be of another release.
func (f *Fleet) Replace(n *Node, program rig.Program) {
	f.t.Helper()
	n.Install(program)
	f.AwaitHealth()
	out := f.After(n).Run("node", "restart", n.Name())
	if want := "is back, with nasd " + program.Version(f.t) + "\n"; !strings.Contains(out, want) {
		f.t.Fatalf("the restart of node %d printed %q, want %q", n.ID, out, want)
	}
}

// Await returns the node's first status for which a condition holds.
func (n *Node) Await(what string, holds func(admin.Status) bool) admin.Status {
	n.t.Helper()
	var status admin.Status
	held := false
	defer func() {
		if !held {
			n.t.Logf("the last status of node %d: %+v", n.ID, status)
		}
	}()
	disktest.Await(n.t, what, func() bool {
		status = n.Status()
		held = holds(status)
		return held
	})
	return status
}
