package store

import (
	"cmp"
	"context"
	"fmt"

	"github.com/nasd-project/nasd/coordination/disk"
)

// run commits groups in order until ctx ends or the index fails.
func (a *appender) run(ctx context.Context) (failure error) {
	for failure == nil && ctx.Err() == nil {
		if g := a.take(); g != nil {
			failure = a.commit(g)
			continue
		}
		select {
		case <-a.wake:
		case <-ctx.Done():
		}
	}
	a.mu.Lock()
	a.stopped = true
	if a.open != nil {
		a.closeOpen()
	}
	a.mu.Unlock()
	for g := a.take(); g != nil; g = a.take() {
		failure = cmp.Or(failure, a.commit(g))
	}
	return failure
}

func (a *appender) take() *syncGroup {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.syncing = nil
	if len(a.groups) > 0 {
		a.syncing = a.groups[0]
		a.groups = a.groups[1:]
	}
	return a.syncing
}

// commit syncs and indexes a group. It returns only the failure of the index.
func (a *appender) commit(g *syncGroup) error {
	defer close(g.done)
	out := g.segment
	if g.last {
		defer out.file.Close()
	}
	if out.failed == nil && len(g.records) > 0 {
		out.failed = a.sync(out)
		if out.failed != nil {
			a.abandon(out)
		}
	}
	g.err = out.failed
	if g.err != nil {
		g.records = nil
	}
	for _, r := range g.records {
		if r.spare && r.at.Size > joinLimit {
			dropFromPageCache(out.file, r.at.Offset, r.at.length())
		}
	}
	g.records = a.store.verifyMoves(out, g.records)
	err := a.store.index.update(func(e *edit) {
		for _, r := range g.records {
			if r.move == nil {
				e.place(r.name, r.at, nil)
			} else {
				e.place(r.name, r.at, &r.move.original)
			}
		}
		e.checkpoint(out.id, g.end)
	})
	g.err = cmp.Or(g.err, err)
	return err
}

func (a *appender) sync(out *openSegment) error {
	if err := out.file.SyncData(); err != nil {
		return fmt.Errorf("sync %s: %w", a.store.segments.path(out.id), err)
	}
	if out.dirSynced {
		return nil
	}
	out.dirSynced = true
	return disk.SyncDir(a.store.disk.FS, a.store.segments.dir)
}

// abandon gives up on a segment whose sync failed. The kernel may have dropped
// its dirty pages, so a second sync could succeed with the data still lost.
func (a *appender) abandon(out *openSegment) {
	a.store.log.Error("a sync failed; its writes are refused and the segment is closed", "error", out.failed)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.open == out {
		a.closeOpen()
	}
}
