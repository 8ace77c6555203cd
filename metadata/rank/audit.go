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
	holdLimit  = 3 * time.Second
	auditTries = 5
)

// Findings are one part of a rank's audit.
type Findings struct {
	Problems []string
	// Objects are some of those that the rank's inodes use.
	Objects []id.Object
	// Inodes is set in the last part.
	Inodes uint64
	last   bool
	ends   []namespace.LooseEnd
}

// Fields implements wire.Message.
func (f *Findings) Fields(c *wire.Codec) {
	wire.Strings(c, 1, &f.Problems)
	wire.List(c, 2, &f.Objects)
	wire.Uint(c, 3, &f.Inodes)
	wire.Bool(c, 4, &f.last)
	wire.List(c, 5, &f.ends)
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

func (a *auditor) LooseEnd(end namespace.LooseEnd) error {
	a.ends = append(a.ends, end)
	return a.flushIfFull()
}

func (a *auditor) flushIfFull() (err error) {
	if len(a.Objects)+len(a.ends) == auditBatch {
		err, a.Findings = a.emit(new(a.Findings)), Findings{}
	}
	return err
}

// An audit is a conversation, so that all ranks are seen with no transaction half done:
// the rank, answered once it is still; a cue, answered once it has taken its moment
// and gone on; and a second cue, answered with the findings.
func (s *Server) serveAudit(stream *mesh.Stream) error {
	var rank rankID
	if err := stream.Receive(&rank); err != nil {
		return err
	}
	g, err := s.leading(rank.Rank)
	if err != nil {
		return err
	}
	ctx := stream.Context()
	release, err := g.holdTransactions(ctx)
	if err != nil {
		return err
	}
	limit := time.AfterFunc(holdLimit, release)
	err = cmp.Or(stream.Send(&mesh.None{}), stream.Receive(&mesh.None{}), g.Confirm(ctx))
	moment := g.hosted.Machine.Moment()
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
	var streams []*mesh.Stream
	for try := 1; streams == nil; try++ {
		attempt, cancel := context.WithCancel(ctx)
		var err error
		streams, err = r.takeMoment(attempt)
		if err == nil {
			defer cancel()
		} else if cancel(); try == auditTries || r.mesh.Pause(ctx, 200*time.Millisecond) != nil {
			return cmp.Or(ctx.Err(), err)
		}
	}
	whole := namespace.NewReconciler()
	for rank, stream := range streams {
		err := stream.Send(&mesh.None{})
		for last := false; err == nil && !last; {
			var f Findings
			err = stream.Receive(&f)
			if err == nil {
				for _, end := range f.ends {
					whole.Add(end)
				}
				last, err = f.last, visit(&f)
			}
		}
		if err != nil {
			return fmt.Errorf("rank %d: %w", rank, cmp.Or(ctx.Err(), err))
		}
	}
	var a auditor
	whole.Report(a.Problem)
	return visit(&a.Findings)
}

func (r *Router) takeMoment(ctx context.Context) ([]*mesh.Stream, error) {
	streams := make([]*mesh.Stream, len(r.mesh.Map().Ranks))
	for _, step := range []func(id.Rank) error{
		func(rank id.Rank) (err error) {
			_, err = r.Ask(ctx, rank, &metadata.ListHeads{})
			if err == nil { // which finds the leader
				streams[rank], err = r.mesh.OpenStream(ctx, r.leader(rank), auditStream)
			}
			return err
		},
		func(rank id.Rank) error {
			return cmp.Or(streams[rank].Send(&rankID{rank}), streams[rank].Receive(&mesh.None{}))
		},
		func(rank id.Rank) error {
			return cmp.Or(streams[rank].Send(&mesh.None{}), streams[rank].Receive(&mesh.None{}))
		},
	} {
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
