// Package steward does the cluster's own administration, which needs no operator.
//
// It runs on every node, and acts only on the live one with the lowest ID. Each step
// is safe to take twice, so it does no harm if two nodes think that they are that one.
//
// Locking: each duty has its own goroutine, and its own state.
package steward

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/ops/internal/membership"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

const (
	interval    = 200 * time.Millisecond
	maxBackoff  = 10 * time.Minute
	editTimeout = 3 * time.Second
)

// Config is what the steward's duties need between them.
type Config struct {
	Env        *coordination.Env
	Cluster    *coordination.Cluster
	Mesh       *mesh.Mesh
	Surveyor   survey.Surveyor
	Membership membership.Editor
	Meta       *metadata.Client
	FS         *vfs.FS
	// EmbeddedEtcd is false if the operator runs the etcd.
	EmbeddedEtcd bool
	// RepairAfter is how long a node may be down before its copies are made elsewhere.
	RepairAfter time.Duration
}

// duty is one of the steward's jobs.
type duty struct {
	// name completes the sentence "cannot ...".
	name string
	do   func(context.Context) error
}

func (c Config) duties() []duty {
	arranger := &arranger{
		env:         c.Env,
		cluster:     c.Cluster,
		peers:       c.Mesh,
		repairAfter: c.RepairAfter,
		downSince:   map[id.Node]time.Time{},
	}
	remover := remover{
		log:          c.Env.Log,
		cluster:      c.Cluster,
		peers:        c.Mesh,
		surveyor:     c.Surveyor,
		membership:   c.Membership,
		embeddedEtcd: c.EmbeddedEtcd,
	}
	purger := purger{cluster: c.Cluster, meta: c.Meta, fs: c.FS}
	adapter := &replicationAdapter{env: c.Env, cluster: c.Cluster}
	return []duty{
		{"update the map", arranger.arrange},
		{"finish removing a node", remover.removeDrained},
		{"remove a node that was replaced", remover.removeReplaced},
		{"delete the files of a removed share", purger.purgeRemoved},
		{"adapt the copies that a write waits for", adapter.adapt},
	}
}

// Run does the duties whenever this node is the steward, until ctx ends.
func Run(ctx context.Context, c Config) {
	var running sync.WaitGroup
	for _, d := range c.duties() {
		repeated := chore.Chore{
			Name:     d.name,
			Interval: interval,
			Wait:     c.Mesh.Pause,
			Backoff:  backoff,
			Step: chore.Whole(func(ctx context.Context) error {
				if !c.isSteward() {
					return nil
				}
				return d.do(ctx)
			}),
		}
		running.Go(func() { repeated.Repeat(ctx, c.Env.Log) })
	}
	running.Wait()
}

// backoff keeps a costly step that goes on failing, such as a whole check, to a tenth of the time.
func backoff(took time.Duration) time.Duration { return min(time.Second+10*took, maxBackoff) }

func (c Config) isSteward() bool {
	state := c.Cluster.State()
	i := slices.IndexFunc(state.Live, func(n id.Node) bool { return c.Mesh.Hears(n) && state.Map.Node(n) != nil })
	return i >= 0 && state.Live[i] == c.Mesh.Self && c.Cluster.Leased() && c.Mesh.InTouch()
}
