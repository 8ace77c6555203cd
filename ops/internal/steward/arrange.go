package steward

import (
	"context"
	"reflect"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
)

// failureDetector is the mesh's knowledge of which nodes answer.
type failureDetector interface {
	// Hears reports whether a node answers this one.
	Hears(id.Node) bool
	// Lost reports whether a node answers neither this one nor any that this one hears.
	Lost(id.Node) bool
}

// arranger marks the nodes that are out or back, and places the ranks.
type arranger struct {
	env         *coordination.Env
	cluster     *coordination.Cluster
	peers       failureDetector
	repairAfter time.Duration
	downSince   map[id.Node]time.Time
}

func (a *arranger) arrange(ctx context.Context) error {
	state := a.cluster.State()
	a.noteDown(state)
	// Most rounds change nothing, and a trial on a copy spares etcd those.
	wanted := state.Map.Clone()
	a.edit(wanted)
	if reflect.DeepEqual(wanted, state.Map) {
		return nil
	}
	for i, n := range wanted.Nodes {
		if n.Out && !state.Map.Nodes[i].Out {
			a.env.Log.Warn("a node has stayed down; its copies will be made elsewhere", "node", n.ID)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	return a.cluster.EditMap(ctx, func(m *topology.Map) error {
		a.edit(m)
		return nil
	})
}

// noteDown records when each node was first seen to have neither a lease nor a peer that hears it.
func (a *arranger) noteDown(state *coordination.State) {
	for _, n := range state.Map.Nodes {
		_, known := a.downSince[n.ID]
		switch {
		case slices.Contains(state.Live, n.ID) || !a.peers.Lost(n.ID):
			delete(a.downSince, n.ID)
		case !known:
			a.downSince[n.ID] = time.Now()
		}
	}
}

func (a *arranger) edit(m *topology.Map) {
	for i := range m.Nodes {
		n := &m.Nodes[i]
		since, down := a.downSince[n.ID]
		overdue := down && time.Since(since) >= a.repairAfter
		replaced := m.Successor(n) != nil
		n.Out = !a.peers.Hears(n.ID) && (n.Out || overdue || replaced)
	}
	// The map has zero for the full number of copies.
	m.MaxCopies = a.env.Settings().Replication.Copies % topology.Replicas
	m.Arrange(a.peers.Hears)
}
