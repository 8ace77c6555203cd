package rank

import (
	"cmp"
	"context"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

const (
	auditStream = "rank/audit"
	auditBatch  = 4096
)

// Findings are one part of a rank's audit.
type Findings struct {
	Problems []string
	// Objects are some of those that the rank's inodes use.
	Objects []id.Object
	// Inodes is set in the last part.
	Inodes uint64
	last   bool
}

// Fields implements wire.Message.
func (f *Findings) Fields(c *wire.Codec) {
	wire.Strings(c, 1, &f.Problems)
	wire.List(c, 2, &f.Objects)
	wire.Uint(c, 3, &f.Inodes)
	wire.Bool(c, 4, &f.last)
}

// auditor passes findings on in parts.
type auditor struct {
	Findings
	emit func(*Findings) error
}

func (a *auditor) Problem(text string) {
	if len(a.Problems) < auditBatch {
		a.Problems = append(a.Problems, text)
	}
}

func (a *auditor) Object(object id.Object) (err error) {
	if a.Objects = append(a.Objects, object); len(a.Objects) == auditBatch {
		err, a.Findings = a.emit(new(a.Findings)), Findings{}
	}
	return err
}

func (s *Server) audit(ctx context.Context, rank id.Rank, emit func(*Findings) error) error {
	g, err := s.leading(rank)
	if err != nil {
		return err
	}
	if err := g.Confirm(ctx); err != nil {
		return err
	}
	a := auditor{emit: emit}
	inodes, err := g.hosted.Machine.Audit(ctx, &a)
	if err != nil {
		return err
	}
	a.Inodes, a.last = inodes, true
	return emit(&a.Findings)
}

func (s *Server) serveAudit(stream *mesh.Stream) error {
	var rank rankID
	if err := stream.Receive(&rank); err != nil {
		return err
	}
	return s.audit(stream.Context(), rank.Rank, func(f *Findings) error { return stream.Send(f) })
}

// Audit has a rank's leader check its namespace as it is at one moment.
func (r *Router) Audit(ctx context.Context, rank id.Rank, visit func(*Findings) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if _, err := r.ask(ctx, rank, &metadata.Request{Op: &metadata.Judge{}}); err != nil { // which finds the leader
		return err
	}
	leader := r.leader(rank)
	if leader == r.mesh.Self {
		return r.Local.audit(ctx, rank, visit)
	}
	stream, err := r.mesh.OpenStream(ctx, leader, auditStream)
	if err == nil {
		err = stream.Send(&rankID{rank})
	}
	for last := false; err == nil && !last; {
		var f Findings
		if err = stream.Receive(&f); err == nil {
			last, err = f.last, visit(&f)
		}
	}
	return cmp.Or(ctx.Err(), err)
}
