// Package admin is what an operator can ask of a running node: the operations
// themselves, their HTTP form on the node's private socket, and a client for it.
//
// Locking: it keeps no state of its own, so everything is safe for concurrent use.
package admin

import (
	"log/slog"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
)

// Service carries out an operator's requests.
type Service struct {
	Cluster *coordination.Cluster
	Meta    *metadata.Client
	FS      *vfs.FS
	// Report describes the nodes and the ranks.
	Report func() Status
	Log    *slog.Logger
}
