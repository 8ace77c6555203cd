package steward

import (
	"context"
	"log/slog"
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/ops/internal/membership"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// remover takes nodes off the map once the cluster has no more use for them.
type remover struct {
	log          *slog.Logger
	cluster      *coordination.Cluster
	peers        failureDetector
	surveyor     survey.Surveyor
	membership   membership.Editor
	embeddedEtcd bool
}

// removeDrained finishes `nasd node remove` for a node that now holds nothing.
func (r remover) removeDrained(ctx context.Context) error {
	leaving := func(n topology.Node) bool { return n.Intent == topology.Remove }
	if !slices.ContainsFunc(r.cluster.Map().Nodes, leaving) {
		return nil
	}
	seen := r.surveyor.Take(ctx)
	for _, n := range seen.Map.Nodes {
		if leaving(n) && seen.Drained(n.ID, r.embeddedEtcd) {
			return r.deleteNode(ctx, seen, n.ID)
		}
	}
	return nil
}

// deleteNode does nothing if the map has changed since the survey, as the node may have been given work again.
func (r remover) deleteNode(ctx context.Context, seen *survey.Survey, node id.Node) error {
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	return r.cluster.EditMap(ctx, func(m *topology.Map) error {
		if m.Version == seen.Map.Version {
			m.Delete(node)
		}
		return nil
	})
}

// removeReplaced forgets a node whose machine has come back with an empty disk.
func (r remover) removeReplaced(ctx context.Context) error {
	m := r.cluster.Map()
	for _, n := range m.Nodes {
		successor := m.Successor(&n)
		if successor != nil && n.Out && r.peers.Hears(successor.ID) {
			r.log.Info("removing a node whose address another has taken", "node", n.ID, "successor", successor.ID)
			return r.membership.RemoveDown(ctx, r.surveyor.Take(ctx), &n, false)
		}
	}
	return nil
}
