package rank

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
	"github.com/nasd-project/nasd/metadata/internal/balancer"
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
	wire.Required(c, 2, q.Request)
	wire.Bool(c, 3, &q.Relay)
}

type answer struct {
	Reply *metadata.Reply
	// Elsewhere means that there is no reply, and that Leader, if not zero, may give one.
	Elsewhere bool
	Leader    id.Node
}

func (a *answer) Fields(c *wire.Codec) {
	if a.Reply == nil {
		a.Reply = new(metadata.Reply)
	}
	wire.Nested(c, 1, a.Reply)
	wire.Bool(c, 2, &a.Elsewhere)
	wire.Uint(c, 3, &a.Leader)
}

// reign is what a leader keeps in memory. A successor starts afresh.
type reign struct {
	*replica.Reign
	load
	hosted    *hosted
	mesh      *mesh.Mesh
	router    *Router
	lastRound atomic.Pointer[balancer.Round]
	txns      transactions
	claims    claims
	// migrating is held by whoever moves inodes away.
	migrating chan struct{}
	capacity  *rate.Limiter // nil but in benchmarks

	// Each of these belongs to one chore.
	balancing balancing
	oldLoans  map[metadata.LoanID]metadata.TxnID
	published *uint64

	mu    sync.Mutex
	heads map[id.Node]contact
}

func newReign(h *hosted, current *replica.Reign) *reign {
	s := h.server
	g := &reign{
		Reign: current, hosted: h, mesh: s.Mesh, router: s.Router, heads: map[id.Node]contact{},
		txns: newTransactions(), migrating: make(chan struct{}, 1),
		claims: claims{awaited: map[id.Inode][]*waiter{}, locks: map[netip.Addr]int{}},
	}
	if s.Lab.Capacity > 0 {
		g.capacity = rate.NewLimiter(s.Lab.Capacity, int(s.Lab.Capacity/50)+1)
	}
	return g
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
		return &answer{Reply: reply}, nil
	}
	if !errors.Is(err, replica.ErrNotLeader) && g.Err() == nil {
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
	case *metadata.Resolve:
		return g.resolve(ctx, request, op)
	case *metadata.Migrate:
		return g.migrateOnRequest(ctx, op)
	case *metadata.Lend:
		return g.do(ctx, request)
	case *metadata.AwaitClaims:
		return g.awaitClaims(ctx, op)
	case *metadata.Claim:
		if !g.claims.admit(op.Action) {
			return &metadata.Reply{Outcome: claim.Outcome{Refusal: claim.ErrTooMany}}, nil
		}
	}
	request, err := g.withDisposal(ctx, request)
	if err != nil {
		return nil, err
	}
	target := request.Op.Target()
	if request.From.Head == 0 || target == 0 {
		return g.carryOut(ctx, request)
	}
	if g.capacity != nil && g.capacity.Wait(ctx) != nil {
		return nil, replica.ErrNotLeader
	}
	began := time.Now()
	reply, err := g.carryOut(ctx, request)
	if err == nil {
		g.hosted.server.served(&g.load, request, reply, began)
	}
	return reply, err
}

// carryOut waits for whatever holds a request back, and borrows what it needs.
func (g *reign) carryOut(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	for {
		freed := g.hosted.Machine.Freed()
		reply, err := g.do(ctx, request)
		switch {
		case err != nil:
			return nil, err
		case reply.Errno == metadata.ErrRemote:
			return g.transact(ctx, *request, reply.Want)
		case reply.Errno != metadata.ErrBusy:
			return reply, nil
		}
		select {
		case <-freed:
		case <-g.Done():
			return nil, replica.ErrNotLeader
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (g *reign) do(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	reply, err := g.Do(ctx, request)
	if op, is := request.Op.(*metadata.Claim); is && err == nil {
		g.claims.wake(op.Inode, reply.Node.After.Claims.Serial)
	}
	if witness := g.hosted.server.Lab.Witness; witness != nil && err == nil {
		witness(g.hosted.Rank, request, reply)
	}
	return reply, err
}

// own carries out a request of the leader's own. The reply is never nil.
func (g *reign) own(ctx context.Context, op metadata.Op) (*metadata.Reply, error) {
	reply, err := g.do(ctx, &metadata.Request{Op: op})
	if err != nil {
		return new(metadata.Reply), err
	}
	return reply, reply.Err()
}

func (g *reign) propose(ctx context.Context, op metadata.Op) error {
	_, err := g.own(ctx, op)
	return err
}
