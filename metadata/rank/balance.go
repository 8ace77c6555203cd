package rank

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/balancer"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

const maxSamples = 2048

// sampler keeps an even sample of one round's requests, which is all that a request costs the balancer.
type sampler struct {
	mu      sync.Mutex
	before  uint64 // requests, when the round began
	targets []id.Inode
}

func (s *sampler) note(request uint64, target id.Inode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.targets) < maxSamples {
		s.targets = append(s.targets, target)
	} else if i := rand.Uint64N(max(request, s.before+1) - s.before); i < maxSamples {
		s.targets[i] = target
	}
}

func (s *sampler) take(requests uint64) (count uint64, targets []id.Inode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	count, targets, s.before, s.targets = requests-s.before, s.targets, requests, nil
	return count, targets
}

// balancing is the balancer and where its last round ended.
type balancing struct {
	*balancer.Balancer
	at  time.Time
	cpu time.Duration
}

// tree is a rank's namespace as the balancer sees it.
type tree struct{ *namespace.Machine }

func (t tree) Home(ino id.Inode) (balancer.Dir, bool) {
	dir, found := t.Machine.Home(ino)
	return balancer.Dir(dir), found
}

func (t tree) Roots() (roots []id.Inode) {
	reply, err := t.Query(&metadata.Request{Op: &metadata.ListSplits{}})
	for i := 0; err == nil && i < len(reply.Splits); i++ {
		roots = append(roots, reply.Splits[i].Dir)
	}
	return roots
}

// balance runs a round of the balancer when one is due.
func (g *reign) balance(ctx context.Context) (bool, error) {
	b, machine, cluster := &g.balancing, g.hosted.Machine, g.mesh.Cluster
	settings, now := cluster.State().Tuning.Balancer, time.Now()
	if b.Balancer == nil {
		*b = balancing{balancer.New(g.hosted.Rank, tree{machine}), now, g.hosted.server.CPU()}
	}
	if now.Sub(b.at) < settings.Interval {
		return false, nil
	}
	cpu := g.hosted.server.CPU()
	round := balancer.Round{Now: now, Length: now.Sub(b.at), Inodes: machine.Ledger().Inodes, Splits: int(machine.Ledger().Splits)}
	round.CPU, b.at, b.cpu = float64(cpu-b.cpu)/float64(round.Length), now, cpu
	round.Requests, round.Samples = g.samples.take(g.requests.Load())
	g.lastRound.Store(new(round))
	if !settings.On || len(g.mesh.Map().Ranks) == 1 {
		round.Samples = nil
	}
	own := b.Observe(settings, round)
	if !cluster.Leased() || len(g.mesh.Map().Ranks) == 1 {
		return false, nil
	}
	loads, err := cluster.ExchangeRankLoads(ctx, own)
	if err != nil || !settings.On {
		return false, err
	}
	for _, move := range b.Plan(settings, loads) {
		g.carryOutMove(move)
	}
	return false, nil
}

// carryOutMove waits for its own rank's last sweep, but not for a target that
// another rank has chosen. Its failures are in the log and the history.
func (g *reign) carryOutMove(move balancer.Move) {
	if move.Release {
		g.mesh.Log.Info("returning idle subtrees to their parents' ranks", "rank", g.hosted.Rank, "count", len(move.Dirs), "reason", move.Reason)
		_ = g.propose(g, &metadata.Rejoin{Inodes: move.Dirs}) // The next round finds them again.
		return
	}
	const patience = 100
	for range patience {
		idle := len(g.migrating) == 0 && g.hosted.Machine.Ledger().Migration.Phase == namespace.Settled
		if idle {
			if _, err := g.moveSubtrees(g, move.Dirs, move.To, move.Reason); errors.Is(err, metadata.ErrMigrating) {
				g.mesh.Log.Info("left subtrees where they are, as another rank chose the same target", "from", g.hosted.Rank, "to", move.To, "reason", move.Reason)
			}
			return
		}
		if g.pause(g, choreInterval) != nil {
			return
		}
	}
}
