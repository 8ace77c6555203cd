// Package survey asks every node about itself, and draws conclusions from the answers.
// It uses only the mesh, so it works without etcd or a majority.
//
// Locking: a Survey does not change once it has been taken.
package survey

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/server"
	"github.com/nasd-project/nasd/metadata/rank"
)

const retakeInterval = 200 * time.Millisecond

// Surveyor takes surveys.
type Surveyor struct {
	Cluster *coordination.Cluster
	Mesh    *mesh.Mesh
}

// Take surveys the cluster.
func (s Surveyor) Take(ctx context.Context) *Survey {
	state := s.Cluster.State()
	reports, silences := getReport.gather(ctx, s.Mesh, state.Map.Nodes)
	return &Survey{State: state, Reports: reports, Silences: silences}
}

// TakeWhen takes surveys until one meets a condition. If patience runs out, it returns the last.
func (s Surveyor) TakeWhen(ctx context.Context, condition func(*Survey) bool, patience time.Duration) *Survey {
	deadline := time.Now().Add(patience)
	for {
		seen := s.Take(ctx)
		if condition(seen) || time.Now().After(deadline) {
			return seen
		}
		if err := s.Mesh.Pause(ctx, retakeInterval); err != nil {
			return seen
		}
	}
}

// Survey is the cluster at about one moment. Each node of the map is in Reports or in Silences.
type Survey struct {
	*coordination.State
	Reports map[id.Node]*Report
	// Silences say why nodes gave no report.
	Silences map[id.Node]error
}

// Up reports whether a node answered.
func (s *Survey) Up(node id.Node) bool { return s.Reports[node] != nil }

// Rank returns a rank's status according to its leader. If the leader is zero, the status is any replica's.
func (s *Survey) Rank(r id.Rank) (status rank.Status, leader id.Node) {
	for node, report := range s.Reports {
		for _, replica := range report.Ranks {
			if replica.Rank != r {
				continue
			}
			if replica.Leads {
				return replica, node
			}
			status = replica
		}
	}
	return status, 0
}

// Replica returns the status of one node's replica of a rank, which is zero if the node is down or has none.
func (s *Survey) Replica(r id.Rank, node id.Node) rank.Status {
	if report := s.Reports[node]; report != nil {
		for _, replica := range report.Ranks {
			if replica.Rank == r {
				return replica
			}
		}
	}
	return rank.Status{}
}

// NeedLeaders returns an error that names a rank without a leader, if there is one.
func (s *Survey) NeedLeaders() error {
	for _, r := range s.Map.Ranks {
		if _, leader := s.Rank(r.ID); leader == 0 {
			return fmt.Errorf("rank %d has no majority; start its nodes, or see `nasd recover --help`", r.ID)
		}
	}
	return nil
}

// HasLeaders reports whether every rank has a leader.
func (s *Survey) HasLeaders() bool { return s.NeedLeaders() == nil }

// Etcd returns the members of the embedded etcd, or nil if it has no leader.
func (s *Survey) Etcd() *etcd.Members {
	for _, report := range s.Reports {
		if report.Etcd != nil {
			return report.Etcd
		}
	}
	return nil
}

// Objects returns the progress of a node's object server, or nil if the node is down or has none.
func (s *Survey) Objects(node id.Node) *server.Progress {
	if report := s.Reports[node]; report != nil {
		return report.Objects
	}
	return nil
}

// Drained reports whether a node is up, and is known to hold no address, object or replica.
func (s *Survey) Drained(node id.Node, embeddedEtcd bool) bool {
	if !s.Up(node) || len(s.Reports[node].Held) > 0 || s.Map.Holds(node) {
		return false
	}
	if p := s.Objects(node); p != nil && (p.Usage.Objects > 0 || p.Version < s.Map.Version) {
		return false
	}
	if embeddedEtcd {
		if members := s.Etcd(); members == nil || members.Has(node) {
			return false
		}
	}
	return !slices.ContainsFunc(s.Map.Ranks, func(r topology.Rank) bool {
		status, leader := s.Rank(r.ID)
		return leader == 0 || slices.Contains(status.Voters, node) || slices.Contains(status.Learners, node)
	})
}

// ReportOf asks one node.
func (s Surveyor) ReportOf(ctx context.Context, node id.Node) (*Report, error) {
	return getReport.Ask(ctx, s.Mesh, node)
}
