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
	mu      sync.Mutex // guards the fields below
	before  uint64     // requests, when the round began
	targets []id.Inode
}

func (s *sampler) note(request uint64, target id.Inode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.targets) < maxSamples {
		s.targets = append(s.targets, target)
		return
	}
	// Reservoir sampling: a round's nth request is kept with a chance of maxSamples/n.
	n := max(request, s.before+1) - s.before
	if i := rand.Uint64N(n); i < maxSamples {
		s.targets[i] = target
	}
}

func (s *sampler) take(requests uint64) (count uint64, targets []id.Inode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	count = requests - s.before
	targets = s.targets
	s.before = requests
	s.targets = nil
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

func (t tree) DirOf(ino id.Inode) (balancer.Dir, bool) {
	dir, found := t.Machine.DirOf(ino)
	return balancer.Dir(dir), found
}

func (t tree) Roots() (roots []id.Inode) {
	reply, err := t.Query(&metadata.Request{Op: &metadata.ListSplits{}})
	if err != nil {
		return nil
	}
	for _, split := range reply.Splits {
		roots = append(roots, split.Dir)
	}
	return roots
}

// balance runs a round of the balancer when one is due.
func (l *leader) balance(ctx context.Context) (bool, error) {
	b := &l.balancing
	if b.Balancer == nil {
		b.Balancer = balancer.New(l.hosted.Rank, tree{l.hosted.Machine})
		b.at = time.Now()
		b.cpu = l.hosted.server.CPU()
	}
	settings := l.env.Settings().Balancer
	if time.Since(b.at) < settings.Interval {
		return false, nil
	}
	round := l.endRound()
	l.lastRound.Store(new(round))
	onlyRank := len(l.cluster.Map().Ranks) == 1
	if !settings.On || onlyRank {
		round.Samples = nil
	}
	own := b.Observe(settings, round)
	if !l.cluster.Leased() || onlyRank {
		return false, nil
	}
	loads, err := l.cluster.ExchangeRankLoads(ctx, own)
	if err != nil || !settings.On {
		return false, err
	}
	for _, move := range b.Plan(settings, loads) {
		l.carryOutMove(move)
	}
	return false, nil
}

// endRound returns what the rank has done since the last round, and starts the next.
func (l *leader) endRound() balancer.Round {
	b := &l.balancing
	at := time.Now()
	cpu := l.hosted.server.CPU()
	ledger := l.hosted.Machine.Ledger()
	length := at.Sub(b.at)
	round := balancer.Round{
		Now:    l.env.Now(),
		Length: length,
		CPU:    float64(cpu-b.cpu) / float64(length),
		Inodes: ledger.Inodes,
		Splits: int(ledger.Splits),
	}
	round.Requests, round.Samples = l.take()
	b.at, b.cpu = at, cpu
	return round
}

// carryOutMove waits until this rank's last migration is cleaned up, but gives up on a
// target that is busy with another rank's. Its failures are in the log and the history.
func (l *leader) carryOutMove(move balancer.Move) {
	if move.Release {
		l.env.Log.Info("returning idle subtrees to their parents' ranks",
			"rank", l.hosted.Rank, "count", len(move.Dirs), "reason", move.Reason)
		_ = l.propose(l, &metadata.Rejoin{Inodes: move.Dirs}) // The next round finds them again.
		return
	}
	if !l.awaitNoMigration() {
		return
	}
	_, err := l.moveSubtrees(l, move.Dirs, move.To, move.Reason)
	if errors.Is(err, metadata.ErrMigrating) {
		l.env.Log.Info("left subtrees where they are, as another rank chose the same target",
			"from", l.hosted.Rank, "to", move.To, "reason", move.Reason)
	}
}

// awaitNoMigration reports whether the rank came to have none within a few seconds.
func (l *leader) awaitNoMigration() bool {
	const tries = 100
	for range tries {
		if len(l.migrating) == 0 && l.hosted.Machine.Ledger().Migration.Phase == namespace.Settled {
			return true
		}
		if l.pause(l, dutyInterval) != nil {
			return false
		}
	}
	return false
}
