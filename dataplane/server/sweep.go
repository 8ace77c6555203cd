package server

import (
	"context"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/store"
)

const (
	sweepInterval = time.Second
	sweepPage     = 1024
)

// sweep deletes the objects that no inode took. It asks about each object once,
// in the order that they were written, and waits at one that is still pending.
func (s *Server) sweep(ctx context.Context) error {
	mark, err := s.Store.Bookmark(store.Sweeping)
	if err != nil {
		return err
	}
	for {
		page, err := s.Store.Walk(mark, sweepPage)
		if err != nil || len(page) == 0 {
			return err
		}
		fates, err := s.deleteDead(ctx, store.Names(page))
		if err != nil {
			return err
		}
		if pending := slices.Index(fates, id.Pending); pending >= 0 {
			page = page[:pending]
		}
		if len(page) == 0 {
			return nil
		}
		mark.Place = page[len(page)-1].Next
		if err := s.Store.SetBookmark(store.Sweeping, mark); err != nil {
			return err
		}
		if len(page) < sweepPage {
			return nil
		}
	}
}

func (s *Server) deleteDead(ctx context.Context, objects []id.Object) ([]id.Fate, error) {
	fates, err := s.Judge.Judge(ctx, objects)
	if err != nil {
		return nil, err
	}
	var garbage []id.Object
	for i, fate := range fates {
		if fate == id.Dead {
			garbage = append(garbage, objects[i])
		}
	}
	return fates, s.delete(ctx, garbage)
}
