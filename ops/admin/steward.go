package admin

import (
	"context"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/coordination/topology"
)

const (
	stewardInterval = 200 * time.Millisecond
	maxRetryPause   = 10 * time.Minute
	editTimeout     = 3 * time.Second
)

// Steward does the cluster's own administration, until ctx ends. It runs on
// every node and acts on the live one with the lowest ID. Each step is safe to
// take twice, so it does no harm if two nodes think that they are that one.
func (s *Service) Steward(ctx context.Context) {
	downSince := map[id.Node]time.Time{}
	var adapted time.Time
	var duties sync.WaitGroup
	for what, do := range map[string]func(context.Context) error{
		"update the map":                          func(ctx context.Context) error { return s.arrange(ctx, downSince) },
		"finish removing a node":                  s.finishRemovals,
		"remove a node that was replaced":         s.removeReplaced,
		"delete the files of a removed share":     s.purgeRemoved,
		"adapt the copies that a write waits for": func(ctx context.Context) error { return s.adaptReplication(ctx, &adapted) },
	} {
		duties.Go(func() { s.repeat(ctx, what, do) })
	}
	duties.Wait()
}

func (s *Service) repeat(ctx context.Context, what string, do func(context.Context) error) {
	for failing := false; s.Mesh.Pause(ctx, stewardInterval) == nil; {
		if !s.isSteward() {
			continue
		}
		started := time.Now()
		err := do(ctx)
		if err != nil && ctx.Err() == nil {
			if !failing {
				s.Log.Warn("cannot "+what+"; will try again", "error", err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(min(time.Second+10*time.Since(started), maxRetryPause)):
			}
		}
		failing = err != nil
	}
}

func (s *Service) isSteward() bool {
	state := s.Cluster.State()
	i := slices.IndexFunc(state.Live, func(n id.Node) bool { return s.Mesh.Hears(n) && state.Map.Node(n) != nil })
	return i >= 0 && state.Live[i] == s.Mesh.Self && s.Cluster.Leased() && s.Mesh.InTouch()
}

// arrange marks the nodes that are out or back, and places the ranks.
func (s *Service) arrange(ctx context.Context, downSince map[id.Node]time.Time) error {
	state := s.Cluster.State()
	for _, n := range state.Map.Nodes {
		if slices.Contains(state.Live, n.ID) || !s.Mesh.Lost(n.ID) {
			delete(downSince, n.ID)
		} else if _, known := downSince[n.ID]; !known {
			downSince[n.ID] = time.Now()
		}
	}
	edit := func(m *topology.Map) error {
		for i := range m.Nodes {
			n := &m.Nodes[i]
			since, down := downSince[n.ID]
			n.Out = !s.Mesh.Hears(n.ID) && (n.Out || down && time.Since(since) >= s.RepairAfter || m.Successor(n) != nil)
		}
		m.MaxCopies = state.Tuning.Replication.Copies % topology.Replicas
		m.Arrange(s.Mesh.Hears)
		return nil
	}
	wanted := state.Map.Clone()
	_ = edit(wanted)
	if reflect.DeepEqual(wanted, state.Map) {
		return nil
	}
	for i, n := range wanted.Nodes {
		if n.Out && !state.Map.Nodes[i].Out {
			s.Log.Warn("a node has stayed down; its copies will be made elsewhere", "node", n.ID)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	return s.Cluster.EditMap(ctx, edit)
}

func (s *Service) finishRemovals(ctx context.Context) error {
	if !slices.ContainsFunc(s.Cluster.Map().Nodes, func(n topology.Node) bool { return n.Intent == topology.Remove }) {
		return nil
	}
	v := s.survey(ctx)
	for _, n := range v.Map.Nodes {
		if n.Intent == topology.Remove && v.emptied(&n, s.EmbeddedEtcd) {
			ctx, cancel := context.WithTimeout(ctx, editTimeout)
			defer cancel()
			return s.Cluster.EditMap(ctx, func(m *topology.Map) error {
				if m.Version == v.Map.Version {
					m.Delete(n.ID)
				}
				return nil
			})
		}
	}
	return nil
}

// removeReplaced forgets a node whose machine has come back with an empty disk.
func (s *Service) removeReplaced(ctx context.Context) error {
	m := s.Cluster.Map()
	for _, n := range m.Nodes {
		if successor := m.Successor(&n); successor != nil && n.Out && s.Mesh.Hears(successor.ID) {
			s.Log.Info("removing a node whose address another has taken", "node", n.ID, "successor", successor.ID)
			return s.abandon(ctx, s.survey(ctx), &n, false)
		}
	}
	return nil
}

func (s *Service) adaptReplication(ctx context.Context, last *time.Time) error {
	state := s.Cluster.State()
	target, _ := state.Map.Copies()
	if target < 2 || time.Since(*last) < state.Tuning.Replication.Interval {
		return nil
	}
	*last = time.Now()
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	loads, err := s.Cluster.Loads(ctx)
	if err != nil {
		return err
	}
	var reports []replication.Report
	for _, node := range state.Live {
		reports = append(reports, loads[node].Replication)
	}
	return s.Cluster.SetReplication(ctx, state.Replication, state.Replication.Next(state.Tuning.Replication, target, reports))
}
