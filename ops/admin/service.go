// Package admin is what an operator can ask of a cluster, through any of its nodes.
//
// A file for each subject has its operations, their endpoints, and the methods with which
// a Client calls them on the node's private socket. routes.go lists every route. The survey
// of the nodes, the check and the steward are packages of their own, under ops/internal.
//
// Locking: everything is safe for concurrent use.
package admin

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/rank"
	"github.com/nasd-project/nasd/ops/internal/check"
	"github.com/nasd-project/nasd/ops/internal/membership"
	"github.com/nasd-project/nasd/ops/internal/steward"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// Service carries out an operator's requests.
type Service struct {
	// Env, if nil, is the mesh's.
	Env     *coordination.Env
	Cluster *coordination.Cluster
	Mesh    *mesh.Mesh
	Ranks   *rank.Router
	Meta    *metadata.Client
	Servers *dataplane.Servers
	FS      *vfs.FS
	// EmbeddedEtcd is false if the operator runs the etcd.
	EmbeddedEtcd bool
	// RepairAfter is how long a node may be down before its copies are made elsewhere.
	RepairAfter time.Duration
	// Log, if set, replaces that of Env.
	Log *slog.Logger

	recent recent
}

// Environment returns the clock, log, metrics and settings that the service uses.
func (s *Service) Environment() *coordination.Env {
	env := *s.Mesh.EnvOr(s.Env)
	env.Log = cmp.Or(s.Log, env.Log)
	return &env
}

func (s *Service) now() time.Time { return s.Environment().Now() }

func (s *Service) surveyor() survey.Surveyor {
	return survey.Surveyor{Cluster: s.Cluster, Mesh: s.Mesh}
}

func (s *Service) checker() check.Checker {
	return check.Checker{Surveyor: s.surveyor(), Ranks: s.Ranks, Servers: s.Servers}
}

func (s *Service) membership() membership.Editor {
	return membership.Editor{Cluster: s.Cluster, Mesh: s.Mesh, Checker: s.checker()}
}

// Steward does the cluster's own administration, until ctx ends. It runs on
// every node, and acts on the live one with the lowest ID.
func (s *Service) Steward(ctx context.Context) {
	steward.Run(ctx, steward.Config{
		Env:          s.Environment(),
		Cluster:      s.Cluster,
		Mesh:         s.Mesh,
		Surveyor:     s.surveyor(),
		Membership:   s.membership(),
		Meta:         s.Meta,
		FS:           s.FS,
		EmbeddedEtcd: s.EmbeddedEtcd,
		RepairAfter:  s.RepairAfter,
	})
}

// spread takes the result of a change to the cluster's state. After a success it waits
// for the nodes to learn of it, so that it holds on every head when the operator is told.
func (s *Service) spread(ctx context.Context, err error) error {
	if err != nil {
		return err
	}
	return s.Mesh.Spread(ctx)
}
