package rank

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

const expulsionPoll = 250 * time.Millisecond

// hosted is this node's replica of a rank.
type hosted struct {
	*replica.Replica
	server *Server
	// followerLoad is what it has answered under subleases.
	followerLoad load

	// latestMu guards stores to latest, so that each leadership gets one leader. Loads need no lock.
	latestMu sync.Mutex
	latest   atomic.Pointer[leader]
}

func (h *hosted) empty() bool { return len(h.Status().Members.Voters) == 0 }

func (h *hosted) describe() Status {
	known := h.Status()
	ledger := h.Machine.Ledger()
	status := Status{
		Rank:     h.Rank,
		Voters:   known.Members.Voters,
		Learners: known.Members.Learners,
		New:      ledger.Period == 0,
		Format:   ledger.Format(),
		Diverged: known.Divergence.Pending,
		Kept:     known.Divergence.Kept,
	}
	if found := known.Divergence.Found; found != (metadata.Time{}) {
		status.LastDiverged = found.Std().UTC()
	}
	if l := h.leader(); l != nil {
		status.Leads = true
		status.Current = known.Current
		status.Inodes = ledger.Inodes
		status.Disputed = l.comparisons.disputed()
		status.Requests = l.requests.Load()
	}
	return status
}

// couldHandOver reports whether the replica leads, and another voter is up to date.
func (h *hosted) couldHandOver() bool {
	status := h.Status()
	return slices.ContainsFunc(status.Current, func(n id.Node) bool {
		return n != h.Node && slices.Contains(status.Members.Voters, n)
	})
}

// leader returns this replica as its rank's leader, or nil if the replica does not lead.
// One that has diverged leads only until it can hand over, and must do none of a leader's work.
func (h *hosted) leader() *leader {
	if h.Diverged() {
		return nil
	}
	if l := h.latest.Load(); l != nil && l.Err() == nil {
		return l
	}
	h.latestMu.Lock()
	defer h.latestMu.Unlock()
	current := h.Status().Leadership
	if current == nil {
		return nil
	}
	if l := h.latest.Load(); l == nil || l.Leadership != current {
		h.latest.Store(newLeader(h, current))
	}
	return h.latest.Load()
}

// run runs the replica, and empties it whenever it has been expelled.
func (h *hosted) run(ctx context.Context) error {
	if m := h.server.Mesh.Map(); m.Ranks[h.Rank].Nodes[0] == h.Node {
		if err := h.BecomeSoleVoter(m.Lost); err != nil {
			return err
		}
	}
	for ctx.Err() == nil {
		if err := h.runWhileMember(ctx); err != nil {
			return err
		}
		// Ask again: it may have been added back just before it stopped, and have acknowledged entries.
		if h.expelled(ctx) {
			h.Env.Log.Info("this node no longer holds a replica of a rank", "rank", h.Rank)
			if err := h.Wipe(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (h *hosted) runWhileMember(ctx context.Context) error {
	var work sync.WaitGroup
	defer work.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for _, d := range duties {
		work.Go(func() { h.repeat(ctx, d) })
	}
	work.Go(func() { h.keepReporting(ctx) })
	work.Go(func() { h.keepRebuilding(ctx) })
	work.Go(func() {
		h.awaitExpulsion(ctx)
		stop()
	})
	return h.Run(ctx)
}

type rankID struct{ id.Rank }

func (r *rankID) Fields(c *wire.Codec) { wire.Uint(c, 1, &r.Rank) }

var getMembers = mesh.NewMethod[rankID, replica.Members]("rank/members")

func (s *Server) members(ctx context.Context, rank *rankID) (*replica.Members, error) {
	l, err := s.leading(rank.Rank)
	if err != nil {
		return nil, err
	}
	err = l.Confirm(ctx)
	return &l.hosted.Status().Members, err
}

// awaitExpulsion returns once the replica has been expelled, or ctx has ended.
func (h *hosted) awaitExpulsion(ctx context.Context) {
	for {
		if h.server.Mesh.Pause(ctx, expulsionPoll) != nil {
			return
		}
		if h.expelled(ctx) {
			return
		}
	}
}

// expelled asks the leader whether the replica is no longer a member. The map says only what is
// wanted, and the replica's own log lacks the change if it was away at the time.
func (h *hosted) expelled(ctx context.Context) bool {
	wanted := h.server.Mesh.Map().Ranks[h.Rank].Nodes
	if h.empty() || slices.Contains(wanted, h.Node) {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	return slices.ContainsFunc(wanted, func(node id.Node) bool {
		members, err := getMembers.Call(ctx, h.server.Mesh, node, &rankID{h.Rank})
		return err == nil && !slices.Contains(members.All(), h.Node)
	})
}
