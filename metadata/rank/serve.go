package rank

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

var requests = mesh.NewPipeline[question, answer]("rank/request")

type question struct {
	Rank    id.Rank
	Request *metadata.Request
	// Relay asks a follower to pass it on, for a caller that cannot reach the leader.
	Relay bool
}

func (q *question) Fields(c *wire.Codec) {
	if c.Decoding() {
		q.Request = new(metadata.Request)
	}
	wire.Uint(c, 1, &q.Rank)
	wire.Nested(c, 2, q.Request)
	wire.Bool(c, 3, &q.Relay)
}

type answer struct {
	Reply metadata.Reply
	// Elsewhere means that there is no reply, and that Leader, if not zero, may give one.
	Elsewhere bool
	Leader    id.Node
}

func (a *answer) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &a.Reply)
	wire.Bool(c, 2, &a.Elsewhere)
	wire.Uint(c, 3, &a.Leader)
}

// reign is what a leader keeps in memory. A successor starts afresh.
type reign struct {
	*replica.Reign
	hosted   *hosted
	mesh     *mesh.Mesh
	requests atomic.Uint64

	mu    sync.Mutex
	heads map[id.Node]standing
}

func newReign(h *hosted, current *replica.Reign) *reign {
	return &reign{Reign: current, hosted: h, mesh: h.server.Mesh, heads: map[id.Node]standing{}}
}

func (s *Server) leading(rank id.Rank) (*reign, error) {
	if h := s.find(rank); h != nil {
		if g := h.reign(); g != nil {
			return g, nil
		}
	}
	return nil, replica.ErrNotLeader
}

func (s *Server) answer(ctx context.Context, q *question) (*answer, error) {
	g, err := s.leading(q.Rank)
	var reply *metadata.Reply
	if err == nil {
		reply, err = g.serve(ctx, q.Request)
	}
	if err == nil {
		return &answer{Reply: *reply}, nil
	}
	if !errors.Is(err, replica.ErrNotLeader) {
		return nil, err
	}
	redirect := &answer{Elsewhere: true}
	if h := s.find(q.Rank); h != nil {
		redirect.Leader = h.Status().Leader
	}
	if q.Relay && redirect.Leader != 0 && redirect.Leader != s.Mesh.Self {
		if relayed, err := requests.Call(ctx, s.Mesh, redirect.Leader, &question{Rank: q.Rank, Request: q.Request}); err == nil {
			return relayed, nil
		}
	}
	return redirect, nil
}

func (g *reign) serve(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	switch op := request.Op.(type) {
	case *metadata.Heartbeat:
		return g.heartbeat(ctx, request.From)
	case *metadata.Recall:
		return new(metadata.Reply), g.recall(ctx, op)
	case *metadata.Fence:
		return new(metadata.Reply), g.fence(ctx, op.Head)
	}
	if request.Op.Target() != 0 {
		g.requests.Add(1)
	}
	return g.Do(ctx, request)
}

// propose carries out a command of the leader's own.
func (g *reign) propose(ctx context.Context, op metadata.Op) error {
	reply, err := g.Do(ctx, &metadata.Request{Op: op})
	if err != nil {
		return err
	}
	return reply.Err()
}
