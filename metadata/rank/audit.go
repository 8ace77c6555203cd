package rank

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

const (
	auditStream = "rank/audit"
	auditBatch  = 4096
	// holdLimit is how long a rank holds its transactions back for the other ranks to do the same.
	holdLimit       = 3 * time.Second
	auditTries      = 5
	auditRetryPause = 200 * time.Millisecond
)

// Findings are one part of a rank's audit.
type Findings struct {
	Problems []string
	// Objects are some of those that the rank's inodes use.
	Objects []id.Object
	// Inodes is set in the last part.
	Inodes    uint64
	last      bool
	crossRefs []namespace.CrossRef
}

// Fields implements wire.Message.
func (f *Findings) Fields(c *wire.Codec) {
	wire.Strings(c, 1, &f.Problems)
	wire.List(c, 2, &f.Objects)
	wire.Uint(c, 3, &f.Inodes)
	wire.Bool(c, 4, &f.last)
	wire.List(c, 5, &f.crossRefs)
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

func (a *auditor) Object(object id.Object) error {
	a.Objects = append(a.Objects, object)
	return a.flushIfFull()
}

func (a *auditor) CrossRef(ref namespace.CrossRef) error {
	a.crossRefs = append(a.crossRefs, ref)
	return a.flushIfFull()
}

func (a *auditor) flushIfFull() error {
	if len(a.Objects)+len(a.crossRefs) != auditBatch {
		return nil
	}
	part := a.Findings
	a.Findings = Findings{}
	return a.emit(&part)
}

// serveAudit goes through three exchanges in step with the other ranks, so that all
// are seen with no transaction half done:
//  1. It receives the rank, and answers once it has held that rank's transactions back.
//  2. It receives a cue, and answers once it has taken a Moment and let them go on.
//  3. It receives a second cue, and answers with the findings.
func (s *Server) serveAudit(stream *mesh.Stream) error {
	l, err := s.leadingNamed(stream)
	if err != nil {
		return err
	}
	ctx := stream.Context()
	release, err := l.holdTransactions(ctx)
	if err != nil {
		return err
	}
	limit := time.AfterFunc(holdLimit, release)
	err = cmp.Or(stream.Send(&mesh.None{}), stream.Receive(&mesh.None{}), l.Confirm(ctx))
	moment := l.hosted.Machine.Moment()
	defer moment.Close()
	if !limit.Stop() {
		return errors.New("another rank took too long to be still")
	}
	release()
	if err != nil {
		return err
	}
	if err := cmp.Or(stream.Send(&mesh.None{}), stream.Receive(&mesh.None{})); err != nil {
		return err
	}
	a := auditor{emit: func(f *Findings) error { return stream.Send(f) }}
	a.Inodes, err = moment.Audit(ctx, &a)
	if err != nil {
		return err
	}
	a.last = true
	return stream.Send(&a.Findings)
}

// Audit has the leaders check the whole namespace as it is at one moment.
func (r *Router) Audit(ctx context.Context, visit func(*Findings) error) error {
	for try := 1; ; try++ {
		attempt, cancel := context.WithCancel(ctx)
		streams, err := r.takeMoment(attempt)
		if err == nil {
			err = collectFindings(ctx, streams, visit)
			cancel()
			return err
		}
		cancel()
		if try == auditTries {
			return cmp.Or(ctx.Err(), err)
		}
		if err := r.mesh.Pause(ctx, auditRetryPause); err != nil {
			return err
		}
	}
}

// collectFindings visits each rank's findings, and then the problems that show only when all ranks are compared.
func collectFindings(ctx context.Context, streams []*mesh.Stream, visit func(*Findings) error) error {
	whole := namespace.NewReconciler()
	for rank, stream := range streams {
		if err := receiveFindings(stream, whole, visit); err != nil {
			return fmt.Errorf("rank %d: %w", rank, cmp.Or(ctx.Err(), err))
		}
	}
	var a auditor
	whole.Report(a.Problem)
	return visit(&a.Findings)
}

func receiveFindings(stream *mesh.Stream, whole *namespace.Reconciler, visit func(*Findings) error) error {
	if err := stream.Send(&mesh.None{}); err != nil {
		return err
	}
	for {
		var f Findings
		if err := stream.Receive(&f); err != nil {
			return err
		}
		for _, ref := range f.crossRefs {
			whole.Add(ref)
		}
		last := f.last
		if err := visit(&f); err != nil {
			return err
		}
		if last {
			return nil
		}
	}
}

// takeMoment opens a stream to each rank's leader, and takes all through the first two exchanges of serveAudit.
func (r *Router) takeMoment(ctx context.Context) ([]*mesh.Stream, error) {
	streams := make([]*mesh.Stream, len(r.cluster.Map().Ranks))
	open := func(rank id.Rank) (err error) {
		// Any request makes the router learn who leads.
		if _, err := r.Ask(ctx, rank, &metadata.ListHeads{}); err != nil {
			return err
		}
		streams[rank], err = r.mesh.OpenStream(ctx, r.leaderOf(rank), auditStream)
		return err
	}
	hold := func(rank id.Rank) error {
		return cmp.Or(streams[rank].Send(&rankID{rank}), streams[rank].Receive(&mesh.None{}))
	}
	capture := func(rank id.Rank) error {
		return cmp.Or(streams[rank].Send(&mesh.None{}), streams[rank].Receive(&mesh.None{}))
	}
	for _, step := range []func(id.Rank) error{open, hold, capture} {
		var group errgroup.Group
		for rank := range streams {
			group.Go(func() error { return step(id.Rank(rank)) })
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
	}
	return streams, nil
}
