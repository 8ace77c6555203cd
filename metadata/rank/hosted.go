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
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

const expulsionPoll = 250 * time.Millisecond

// hosted is this node's replica of a rank.
type hosted struct {
	*replica.Replica
	server *Server
	peeked load

	crowning sync.Mutex
	latest   atomic.Pointer[reign]
}

func (h *hosted) empty() bool { return len(h.Status().Members.Voters) == 0 }

func (h *hosted) couldHandOver() bool {
	status := h.Status()
	return slices.ContainsFunc(status.Current, func(n id.Node) bool { return n != h.Node && slices.Contains(status.Members.Voters, n) })
}

// reign returns the leader's state, or nil if the replica does not lead.
func (h *hosted) reign() *reign {
	if g := h.latest.Load(); g != nil && g.Err() == nil {
		return g
	}
	h.crowning.Lock()
	defer h.crowning.Unlock()
	current := h.Status().Reign
	if current == nil {
		return nil
	}
	if g := h.latest.Load(); g == nil || g.Reign != current {
		h.latest.Store(newReign(h, current))
	}
	return h.latest.Load()
}

// run runs the replica, and empties it whenever it has been expelled.
func (h *hosted) run(ctx context.Context) error {
	if m := h.server.Mesh.Map(); m.Ranks[h.Rank].Nodes[0] == h.Node {
		if err := h.Usurp(m.Lost); err != nil {
			return err
		}
	}
	for ctx.Err() == nil {
		if err := h.runWhileMember(ctx); err != nil {
			return err
		}
		// It may have been added again just before it stopped, and have acknowledged entries.
		if h.expelled(ctx) {
			h.Log.Info("this node no longer holds a replica of a rank", "rank", h.Rank)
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
	for _, c := range chores {
		work.Go(func() { h.repeat(ctx, c) })
	}
	work.Go(func() { h.keepReporting(ctx) })
	work.Go(func() {
		for h.server.Mesh.Pause(ctx, expulsionPoll) == nil && !h.expelled(ctx) {
		}
		stop()
	})
	return h.Run(ctx)
}

type rankID struct{ id.Rank }

func (r *rankID) Fields(c *wire.Codec) { wire.Uint(c, 1, &r.Rank) }

var getMembers = mesh.NewMethod[rankID, replica.Members]("rank/members")

func (s *Server) members(ctx context.Context, rank *rankID) (*replica.Members, error) {
	g, err := s.leading(rank.Rank)
	if err != nil {
		return nil, err
	}
	err = g.Confirm(ctx)
	return &g.hosted.Status().Members, err
}

// expelled takes only the leader's word for it. A member that was away at the time is never told.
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
