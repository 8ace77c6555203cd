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
	for more := true; more && err == nil; {
		var page []store.Resident
		var fates []id.Fate
		page, err = s.Store.Walk(mark, sweepPage)
		if err != nil || len(page) == 0 {
			break
		}
		fates, err = s.deleteDead(ctx, store.Names(page))
		if err != nil {
			break
		}
		if pending := slices.Index(fates, id.Pending); pending >= 0 {
			page = page[:pending]
		}
		more = len(page) == sweepPage
		if len(page) > 0 {
			mark.Place = page[len(page)-1].Next
			err = s.Store.SetBookmark(store.Sweeping, mark)
		}
	}
	return err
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
