package rank

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/nasd-project/nasd/coordination"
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

// leader is a replica for one term in which it leads, with what it then keeps
// in memory. A successor starts afresh.
type leader struct {
	*replica.Leadership
	load
	hosted      *hosted
	env         *coordination.Env
	cluster     *coordination.Cluster
	mesh        *mesh.Mesh
	router      *Router
	lastRound   atomic.Pointer[balancer.Round]
	txns        transactions
	claims      claims
	comparisons comparisons
	// migrating holds a token while a migration from this rank is under way.
	migrating chan struct{}
	capacity  *rate.Limiter // nil except in benchmarks

	// Each of these belongs to one duty.
	balancing balancing
	oldLoans  map[metadata.LoanID]metadata.TxnID // those that stood in the last round
	published *uint64                            // the version of the split points in etcd

	mu    sync.Mutex // guards heads
	heads map[id.Node]contact
}

func newLeader(h *hosted, leadership *replica.Leadership) *leader {
	s := h.server
	l := &leader{
		Leadership: leadership,
		hosted:     h,
		env:        s.Env,
		cluster:    s.Mesh.Cluster,
		mesh:       s.Mesh,
		router:     s.Router,
		txns:       newTransactions(),
		claims:     claims{awaited: map[id.Inode][]*waiter{}, locks: map[netip.Addr]int{}},
		migrating:  make(chan struct{}, 1),
		heads:      map[id.Node]contact{},
	}
	if s.Lab.Capacity > 0 {
		l.capacity = rate.NewLimiter(s.Lab.Capacity, int(s.Lab.Capacity/50)+1)
	}
	return l
}

// deposed reports whether an error can be put down to the loss of the lead.
func (l *leader) deposed(err error) bool {
	return errors.Is(err, replica.ErrNotLeader) || l.Err() != nil
}

// pause is chore.Sleep that also ends with the leadership.
func (l *leader) pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-l.Done():
		return replica.ErrNotLeader
	case <-time.After(d):
		return nil
	}
}

func (s *Server) leading(rank id.Rank) (*leader, error) {
	if h := s.find(rank); h != nil {
		if l := h.leader(); l != nil {
			return l, nil
		}
	}
	return nil, replica.ErrNotLeader
}

// leadingNamed is leading for the rank that a stream begins with.
func (s *Server) leadingNamed(stream *mesh.Stream) (*leader, error) {
	var rank rankID
	if err := stream.Receive(&rank); err != nil {
		return nil, err
	}
	return s.leading(rank.Rank)
}

func (s *Server) answer(ctx context.Context, q *question) (*answer, error) {
	if l, err := s.leading(q.Rank); err == nil {
		reply, err := l.serve(ctx, q.Request)
		if err == nil {
			return &answer{Reply: reply}, nil
		}
		if !l.deposed(err) {
			return nil, err
		}
	}
	redirect := &answer{Elsewhere: true}
	if h := s.find(q.Rank); h != nil {
		redirect.Leader = h.Status().Leader
	}
	if q.Relay && redirect.Leader != 0 && redirect.Leader != s.Mesh.Self {
		relayed, err := requests.Call(ctx, s.Mesh, redirect.Leader, &question{Rank: q.Rank, Request: q.Request})
		if err == nil {
			return relayed, nil
		}
	}
	return redirect, nil
}

func (l *leader) serve(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	switch op := request.Op.(type) {
	case *metadata.Heartbeat:
		return l.heartbeat(ctx, request.From)
	case *metadata.Recall:
		return new(metadata.Reply), l.recall(ctx, op)
	case *metadata.Fence:
		return new(metadata.Reply), l.fence(ctx, op.Head)
	case *metadata.Resolve:
		return l.resolve(ctx, request, op)
	case *metadata.Migrate:
		return l.migrateOnRequest(ctx, op)
	case *metadata.Lend:
		return l.do(ctx, request)
	case *metadata.AwaitClaims:
		return l.awaitClaims(ctx, op)
	case *metadata.Claim:
		if !l.claims.admit(op.Action) {
			return &metadata.Reply{Outcome: claim.Outcome{Refusal: claim.ErrTooMany}}, nil
		}
	}
	request, err := l.withDisposal(ctx, request)
	if err != nil {
		return nil, err
	}
	target := request.Op.Target()
	if request.From.Head == 0 || target == 0 {
		return l.carryOut(ctx, request)
	}
	if l.capacity != nil {
		if err := l.capacity.Wait(ctx); err != nil {
			return nil, replica.ErrNotLeader
		}
	}
	began := time.Now()
	reply, err := l.carryOut(ctx, request)
	if err == nil {
		l.hosted.server.served(&l.load, request, reply, began)
	}
	return reply, err
}

// carryOut waits for whatever holds a request back, and borrows what it needs.
func (l *leader) carryOut(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	for {
		unblocked := l.hosted.Machine.Unblocked()
		reply, err := l.do(ctx, request)
		switch {
		case err != nil:
			return nil, err
		case reply.Errno == metadata.ErrRemote:
			return l.transact(ctx, *request, reply.Want)
		case reply.Errno != metadata.ErrBusy:
			return reply, nil
		}
		select {
		case <-unblocked:
		case <-l.Done():
			return nil, replica.ErrNotLeader
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// do passes a request to the replica, once.
func (l *leader) do(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	reply, err := l.Do(ctx, request)
	if err != nil {
		return reply, err
	}
	if op, is := request.Op.(*metadata.Claim); is {
		l.claims.wake(op.Inode, reply.Node.After.Claims.Serial)
	}
	if witness := l.hosted.server.Lab.Witness; witness != nil {
		witness(l.hosted.Rank, request, reply)
	}
	return reply, nil
}

// doOwn carries out a request of the leader's own. The reply is never nil.
func (l *leader) doOwn(ctx context.Context, op metadata.Op) (*metadata.Reply, error) {
	reply, err := l.do(ctx, &metadata.Request{Op: op})
	if err != nil {
		return new(metadata.Reply), err
	}
	return reply, reply.Err()
}

// propose is doOwn for a command whose reply says nothing.
func (l *leader) propose(ctx context.Context, op metadata.Op) error {
	_, err := l.doOwn(ctx, op)
	return err
}
