// Package admin is what an operator can ask of a cluster, through any of its
// nodes: the operations themselves, their HTTP form, and a client for that on the
// node's private socket. It also has the steward, which does what needs no operator.
//
// Locking: everything is safe for concurrent use.
package admin

import (
	"context"
	"log/slog"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/rank"
)

// Service carries out an operator's requests.
type Service struct {
	Cluster *coordination.Cluster
	Mesh    *mesh.Mesh
	Ranks   *rank.Router
	Meta    *metadata.Client
	Servers *dataplane.Servers
	FS      *vfs.FS
	// EmbeddedEtcd is false if the operator runs the etcd.
	EmbeddedEtcd bool
	RepairAfter  time.Duration
	Log          *slog.Logger

	recent recent
}

// spread follows a change that succeeded, so that it holds on every head when the operator is told.
func (s *Service) spread(ctx context.Context, err error) error {
	if err != nil {
		return err
	}
	return s.Mesh.Spread(ctx)
}
