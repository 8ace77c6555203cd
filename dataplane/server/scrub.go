package server

import (
	"context"
	"errors"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	scrubPage = 64
	// A periodic scrub is paced to take half its interval, but reads at least this many bytes a second.
	minScrubRate = 8 << 20
)

var scrub = mesh.NewMethod[mesh.None, Scrubbed]("objects/scrub")

// Scrubbed is the outcome of a scrub.
type Scrubbed struct{ Objects, Bytes, Damaged, Unmended uint64 }

// Fields implements wire.Message.
func (s *Scrubbed) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &s.Objects)
	wire.Uint(c, 2, &s.Bytes)
	wire.Uint(c, 3, &s.Damaged)
	wire.Uint(c, 4, &s.Unmended)
}

// Scrub has a server verify all that it holds, at full speed.
func Scrub(ctx context.Context, m *mesh.Mesh, node id.Node) (*Scrubbed, error) {
	return scrub.Call(ctx, m, node, &mesh.None{})
}

func (s *Server) scrubNow(ctx context.Context, _ *mesh.None) (*Scrubbed, error) {
	total, err := s.scrub(ctx, s.Store.NewWalk(0), func(store.Bookmark, uint64) error { return ctx.Err() })
	if err == nil {
		total.Unmended = s.Progress(ctx).Damaged
	}
	return total, err
}

// scrubIfDue finishes the scrub that is under way, or starts the next.
func (s *Server) scrubIfDue(ctx context.Context) error {
	mark, err := s.Store.Bookmark(store.Scrubbing)
	if err != nil {
		return err
	}
	if err := s.scrubSlowly(ctx, mark); err != nil {
		return err
	}
	if s.Env.Now().Sub(time.Unix(mark.Began, 0)).Abs() < s.ScrubInterval {
		return nil
	}
	mark = s.Store.NewWalk(s.Env.Now().Unix())
	if err := s.Store.SetBookmark(store.Scrubbing, mark); err != nil {
		return err
	}
	return s.scrubSlowly(ctx, mark)
}

func (s *Server) scrubSlowly(ctx context.Context, from store.Bookmark) error {
	if from.Began == 0 {
		return nil
	}
	rate := max(2*float64(s.Store.Usage().Live)/s.ScrubInterval.Seconds(), minScrubRate)
	_, err := s.scrub(ctx, from, func(mark store.Bookmark, bytes uint64) error {
		saveErr := s.Store.SetBookmark(store.Scrubbing, mark)
		pause := time.Duration(float64(bytes) / rate * float64(time.Second))
		return errors.Join(saveErr, chore.Sleep(ctx, pause))
	})
	return err
}

// scrub verifies objects, and calls rest after each page. It also asks the namespace
// whether each is still live, which catches any deletion that all else has missed.
func (s *Server) scrub(ctx context.Context, mark store.Bookmark, rest func(store.Bookmark, uint64) error) (*Scrubbed, error) {
	total := new(Scrubbed)
	for {
		page, err := s.Store.Walk(mark, scrubPage)
		if err != nil || len(page) == 0 {
			return total, err
		}
		if _, err := s.deleteDead(ctx, store.Names(page)); err != nil {
			return total, err
		}
		before := total.Bytes
		for _, r := range page {
			var size int
			work := schedule.Work{Bytes: s.Store.Size(r.Object)}
			err := s.runScheduled(schedule.With(ctx, schedule.Scrub), work, func() (err error) {
				size, err = s.Store.Verify(r.Object)
				return err
			})
			if ctx.Err() != nil {
				return total, ctx.Err()
			}
			if errors.Is(err, object.ErrNotFound) {
				continue
			}
			total.Objects++
			total.Bytes += uint64(size)
			if err != nil {
				total.Damaged++
				s.rounds.wake()
			}
		}
		mark.Place = page[len(page)-1].Next
		if err := rest(mark, total.Bytes-before); err != nil {
			return total, err
		}
	}
}
