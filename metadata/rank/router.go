package rank

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/metadata"
)

const maxRoutePause = 40 * time.Millisecond

// Router finds the ranks of inodes, and the leaders of ranks. It implements metadata.Ranks.
type Router struct {
	mesh    *mesh.Mesh
	cluster *coordination.Cluster
	// Local is this node's server, if it has one. It is set before the first request.
	Local *Server

	locations locations

	mu      sync.RWMutex // guards leaders
	leaders map[id.Rank]id.Node
}

// NewRouter returns a router that knows no leader yet.
func NewRouter(m *mesh.Mesh) *Router {
	return &Router{
		mesh:      m,
		cluster:   m.Cluster,
		locations: locations{outdated: make(chan struct{}, 1)},
		leaders:   map[id.Rank]id.Node{},
	}
}

// Do delivers a request, however long its rank has no leader.
func (r *Router) Do(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	switch op := request.Op.(type) {
	case *metadata.Fence:
		return r.fenceEverywhere(ctx, op)
	case metadata.Addressed:
		return r.ask(ctx, op.Addressee(), request)
	}
	reply, _, err := r.follow(ctx, request)
	return reply, err
}

// Ask sends an operation to a given rank. Its refusal is an error too.
func (r *Router) Ask(ctx context.Context, rank id.Rank, op metadata.Op) (*metadata.Reply, error) {
	reply, err := r.ask(ctx, rank, &metadata.Request{Op: op})
	if err != nil {
		return nil, err
	}
	return reply, reply.Err()
}

func (r *Router) ask(ctx context.Context, rank id.Rank, request *metadata.Request) (*metadata.Reply, error) {
	if r.Local != nil {
		if reply := r.Local.followerQuery(rank, request); reply != nil {
			r.locations.noteVersion(rank, reply.SplitVersion)
			return reply, nil
		}
	}
	node := r.leaderOf(rank)
	for tries := 0; ; tries++ {
		q := question{Rank: rank, Request: request}
		if node == 0 || !r.mesh.Hears(node) {
			q.Relay = node != 0
			node = r.anyOf(rank, tries)
		}
		a, err := r.call(ctx, node, &q)
		switch {
		case err == nil && !a.Elsewhere:
			if q.Relay {
				node = 0 // The silent leader may be gone for good, so the next call asks who leads.
			}
			if r.leaderOf(rank) != node {
				r.setLeader(rank, node)
			}
			r.locations.noteVersion(rank, a.Reply.SplitVersion)
			return a.Reply, nil
		case err == nil:
			node = a.Leader
		case errors.Is(err, mesh.ErrHandler) || node == r.mesh.Self:
			return nil, err
		default:
			node = 0
		}
		if tries > 0 {
			_ = r.mesh.Pause(ctx, min(time.Duration(tries)*time.Millisecond, maxRoutePause)) // The end of ctx is seen below.
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
}

func (r *Router) call(ctx context.Context, node id.Node, q *question) (*answer, error) {
	switch {
	case node == 0 || node == r.mesh.Self && r.Local == nil:
		return &answer{Elsewhere: true}, nil
	case node == r.mesh.Self:
		return r.Local.answer(ctx, q)
	}
	return requests.Call(ctx, r.mesh, node, q)
}

// anyOf takes turns among the nodes that may know a rank's leader. While a
// rank moves, that may be one that the map no longer names.
func (r *Router) anyOf(rank id.Rank, turn int) id.Node {
	m := r.cluster.Map()
	if int(rank) >= len(m.Ranks) {
		return 0
	}
	var heard []id.Node
	for _, n := range m.Ranks[rank].Nodes {
		if r.mesh.Hears(n) {
			heard = append(heard, n)
		}
	}
	for _, n := range m.With(topology.Meta) {
		if r.mesh.Hears(n.ID) && (n.Intent != topology.Stay || len(heard) == 0) {
			heard = append(heard, n.ID)
		}
	}
	if len(heard) == 0 {
		return 0
	}
	return heard[turn%len(heard)]
}

func (r *Router) leaderOf(rank id.Rank) id.Node {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.leaders[rank]
}

func (r *Router) setLeader(rank id.Rank, node id.Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.leaders[rank] = node
}
