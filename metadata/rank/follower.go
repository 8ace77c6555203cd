package rank

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
)

const (
	reportInterval = 100 * time.Millisecond
	// maxReported is more than a follower can answer between two reports.
	maxReported = 1 << 22
)

// followerQuery answers a query of this node's head from its own replica, or returns nil if that cannot.
func (s *Server) followerQuery(rank id.Rank, request *metadata.Request) *metadata.Reply {
	switch request.Op.(type) {
	case *metadata.GetAttr, *metadata.Lookup, *metadata.Walk, *metadata.ReadDir,
		*metadata.Map, *metadata.ReadLink, *metadata.GetXattrs:
	default:
		return nil
	}
	h := s.find(rank)
	if h == nil || request.From.Head == 0 || h.Status().Leadership != nil {
		return nil
	}
	began := time.Now()
	reply := h.FollowerQuery(request)
	if reply == nil || reply.Errno == metadata.ErrBusy {
		return nil
	}
	s.followerQueries.Inc()
	s.served(&h.followerLoad, request, reply, began)
	return reply
}

// load is the client operations that a replica has answered.
type load struct {
	requests atomic.Uint64
	samples  sampler
}

func (l *load) note(target id.Inode) { l.samples.note(l.requests.Add(1), target) }

// take returns the count of the operations since the last take, and a sample of their targets.
func (l *load) take() (count uint64, targets []id.Inode) { return l.samples.take(l.requests.Load()) }

// served counts a client's operation, and adds a small file's data to its reply.
func (s *Server) served(by *load, request *metadata.Request, reply *metadata.Reply, began time.Time) {
	if reply.Errno != metadata.ErrMoved {
		s.calls.Observe(kindOf(request.Op), began, reply.Errno != 0)
		by.note(request.Op.Target())
	}
	op, isMap := request.Op.(*metadata.Map)
	if isMap && op.Attach && len(reply.Extents) == 1 && reply.Extents[0].Whole(reply.Node.After.Size) {
		reply.Attached = s.Shelf.Offer(reply.Extents[0].Object, int(reply.Extents[0].Length))
	}
}

// report is what a follower has answered on its leader's behalf, which is part of the rank's load.
type report struct {
	Rank     id.Rank
	Requests uint64
	Samples  []id.Inode
}

func (r *report) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.Rank)
	wire.Uint(c, 2, &r.Requests)
	wire.Uints(c, 3, &r.Samples)
}

var reports = mesh.NewMethod[report, mesh.None]("rank/report")

func (h *hosted) keepReporting(ctx context.Context) {
	chore.Every(ctx, reportInterval, func() {
		r := report{Rank: h.Rank}
		r.Requests, r.Samples = h.followerLoad.take()
		if r.Requests > 0 && h.Status().Leader != 0 {
			_, _ = reports.Call(ctx, h.server.Mesh, h.Status().Leader, &r) // A new leader counts afresh anyway.
		}
	})
}

func (s *Server) takeReport(_ context.Context, r *report) (*mesh.None, error) {
	l, err := s.leading(r.Rank)
	if err == nil && len(r.Samples) > 0 {
		for i := range int(min(r.Requests, maxReported)) {
			l.note(r.Samples[i%len(r.Samples)])
		}
	}
	return &mesh.None{}, err
}
