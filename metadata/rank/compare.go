package rank

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

const (
	// comparisonRest is how many times its own length passes between comparisons, so that large ranks spend little on them.
	comparisonRest = 100
	// A follower gets this long for its digest, and digestSlowness times as long as the leader took.
	digestPatience = 5 * time.Second
	digestSlowness = 10
	// comparisonFeature is how an operator is told that it needs an upgrade.
	comparisonFeature = "comparing the replicas of the metadata"
)

// Comparison is the outcome of comparing the digests of a rank's replicas.
type Comparison struct {
	// Compared are the replicas that gave one. A rank with one replica has none.
	Compared []id.Node
	// Diverged are those that differ from the sound ones, and are being rebuilt.
	Diverged []id.Node
	// Undecided means that they differ, and none is known to be sound. None is rebuilt.
	Undecided bool
}

// Fields implements wire.Message.
func (c *Comparison) Fields(codec *wire.Codec) {
	wire.Uints(codec, 1, &c.Compared)
	wire.Uints(codec, 2, &c.Diverged)
	wire.Bool(codec, 3, &c.Undecided)
}

func (c *Comparison) result() string {
	switch {
	case c.Undecided:
		return "undecided"
	case len(c.Diverged) > 0:
		return "diverged"
	}
	return "equal"
}

// digestMessage asks for a replica's digest, and comes back with it.
type digestMessage struct {
	Rank   id.Rank
	ID     replica.DigestID
	Digest replica.Digest
}

func (m *digestMessage) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &m.Rank)
	wire.Uint(c, 2, &m.ID)
	wire.Uint(c, 3, &m.Digest)
}

var (
	compareNow   = mesh.NewMethod[rankID, Comparison]("rank/compare")
	getDigest    = mesh.NewMethod[digestMessage, digestMessage]("rank/digest")
	auditReplica = mesh.NewMethod[rankID, Findings]("rank/audit-replica")
	markDiverged = mesh.NewMethod[rankID, mesh.None]("rank/diverged")
)

func (s *Server) serveComparisons() {
	compareNow.Handle(s.Mesh, func(ctx context.Context, rank *rankID) (*Comparison, error) {
		l, err := s.leading(rank.Rank)
		if err != nil {
			return nil, err
		}
		return l.compare(ctx)
	})
	getDigest.Handle(s.Mesh, func(ctx context.Context, asked *digestMessage) (*digestMessage, error) {
		h, err := s.hosting(asked.Rank)
		if err != nil {
			return nil, err
		}
		if h.Diverged() {
			return nil, errors.New("the replica is known to differ, and has no say")
		}
		digest, err := h.Digest(ctx, asked.ID)
		return &digestMessage{Digest: digest}, err
	})
	auditReplica.Handle(s.Mesh, func(ctx context.Context, rank *rankID) (*Findings, error) {
		h, err := s.hosting(rank.Rank)
		if err != nil {
			return nil, err
		}
		return h.auditAlone(ctx)
	})
	markDiverged.Handle(s.Mesh, func(ctx context.Context, rank *rankID) (*mesh.None, error) {
		h, err := s.hosting(rank.Rank)
		if err != nil {
			return nil, err
		}
		return &mesh.None{}, h.MarkDiverged(ctx)
	})
}

// Compare has a rank's leader compare its replicas now. Before format 2 it fails with coordination.ErrUpgradeNeeded.
func (r *Router) Compare(ctx context.Context, rank id.Rank) (*Comparison, error) {
	if err := r.cluster.State().Require(wire.Format2, comparisonFeature); err != nil {
		return nil, err
	}
	for try := 1; ; try++ {
		// Any request makes the router learn who leads.
		if _, err := r.Ask(ctx, rank, &metadata.ListHeads{}); err != nil {
			return nil, err
		}
		outcome, err := compareNow.Call(ctx, r.mesh, r.leaderOf(rank), &rankID{rank})
		if err == nil || try == auditTries {
			return outcome, err
		}
		if err := r.mesh.Pause(ctx, auditRetryPause); err != nil {
			return nil, err
		}
	}
}

// comparisons is what a leader remembers of its own.
type comparisons struct {
	// running is held throughout one, because a replica keeps only its latest digest.
	running sync.Mutex

	mu    sync.Mutex // guards the rest, and is taken after running
	last  Comparison
	ended time.Time
	took  time.Duration
}

func (c *comparisons) record(outcome Comparison, took time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.last = outcome
	c.ended = time.Now()
	c.took = took
}

func (c *comparisons) due(leadBegan time.Time, interval time.Duration) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(cmp.Or(c.ended, leadBegan)) >= max(interval, comparisonRest*c.took)
}

// disputed returns the replicas of the last comparison, if that was undecided.
func (c *comparisons) disputed() []id.Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.last.Undecided {
		return nil
	}
	return c.last.Compared
}

// compareIfDue runs for as long as a large rank needs, and not under a duty's timeout.
func (l *leader) compareIfDue(context.Context) (bool, error) {
	if l.hosted.Machine.Format() < wire.Format2 || !l.comparisons.due(l.Began, l.env.Settings().DigestInterval) {
		return false, nil
	}
	_, err := l.compare(l)
	return false, err
}

// compare takes digests at one entry, and has the replicas that are wrong rebuilt.
func (l *leader) compare(ctx context.Context) (*Comparison, error) {
	if err := l.cluster.State().Require(wire.Format2, comparisonFeature); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l, cancel)() // A stop waits for whoever holds the lock.
	l.comparisons.running.Lock()
	defer l.comparisons.running.Unlock()
	members := l.hosted.Status().Members.All()
	if len(members) < 2 {
		l.comparisons.record(Comparison{}, 0)
		return new(Comparison), nil
	}
	digests, took, err := l.gatherDigests(ctx, members)
	if err != nil {
		return nil, err
	}
	outcome, err := l.judge(ctx, digests, len(members))
	if err != nil {
		return nil, err
	}
	l.comparisons.record(outcome, took)
	if len(digests) > 1 {
		l.hosted.server.comparisons.WithLabelValues(outcome.result()).Inc()
	}
	if outcome.Undecided || len(outcome.Diverged) > 0 {
		l.env.Log.Error("the replicas of a rank differ", "rank", l.hosted.Rank, "digests", digests, "diverged", outcome.Diverged)
	}
	var failures []error
	for _, node := range outcome.Diverged {
		_, err := markDiverged.Call(ctx, l.mesh, node, &rankID{l.hosted.Rank})
		failures = append(failures, err)
	}
	return &outcome, errors.Join(failures...)
}

// gatherDigests returns those of the members that answer, and how long the leader's own took.
func (l *leader) gatherDigests(ctx context.Context, members []id.Node) (map[id.Node]replica.Digest, time.Duration, error) {
	marked, err := l.RequestDigests(ctx)
	if err != nil {
		return nil, 0, err
	}
	began := time.Now()
	own, err := l.hosted.Digest(ctx, marked)
	if err != nil {
		return nil, 0, fmt.Errorf("take a digest: %w", err)
	}
	took := time.Since(began)
	digests := map[id.Node]replica.Digest{l.hosted.Node: own}
	for _, node := range members {
		if node == l.hosted.Node {
			continue
		}
		call, cancel := context.WithTimeout(ctx, digestPatience+digestSlowness*took)
		answer, err := getDigest.Call(call, l.mesh, node, &digestMessage{Rank: l.hosted.Rank, ID: marked})
		cancel()
		if err == nil { // One that is down or behind is compared another time.
			digests[node] = answer.Digest
		}
	}
	return digests, took, ctx.Err()
}
