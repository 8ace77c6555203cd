// Package store keeps a node's objects in append-only segment files, with an
// index in Pebble.
//
// Invariants:
//   - An object is in the index only after its segment is synced, and Put
//     returns only after that. The index itself is not synced on a put:
//     segments describe themselves, and Open replays them past a checkpoint.
//   - A segment on which a write or a sync failed takes no more records, and
//     is never synced again.
//   - A segment is deleted only when the index has nothing in it, durably.
//
// Locking, outermost first: appender.mu orders writes to the open segment;
// index.mu makes each change to the index atomic; segments.mu guards the open
// files. Readers take only the last, briefly.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
)

// Store is the objects on one disk. It is safe for concurrent use.
type Store struct {
	// Pace runs each step of compaction. It may be replaced before Run.
	Pace func(ctx context.Context, bytes int, urgent bool, step func() error) error

	disk     *disk.Disk
	log      *slog.Logger
	index    *index
	segments *segments
	appender *appender
}

// Usage is what a store holds and has room for, in bytes.
type Usage struct {
	disk.Usage
	Objects uint64
	Live    uint64 // in objects
	Dead    uint64 // waiting for compaction
}

// Open loads the store on a disk. If the index is missing, it is rebuilt.
func Open(d *disk.Disk, log *slog.Logger) (*Store, error) {
	unpaced := func(_ context.Context, _ int, _ bool, step func() error) error { return step() }
	s := &Store{Pace: unpaced, disk: d, log: log}
	var err error
	s.segments, err = openSegments(d)
	if err != nil {
		return nil, err
	}
	s.index, err = openIndex(d)
	if err != nil {
		return nil, err
	}
	next, err := s.recover()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("recover the object store: %w", err), s.Close())
	}
	s.appender = newAppender(s, next)
	return s, nil
}

// Run commits puts and compacts until ctx ends, or returns the failure of the index.
func (s *Store) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.appender.run(ctx) })
	group.Go(func() error {
		s.compactForever(ctx)
		return nil
	})
	return group.Wait()
}

// Close releases the files, once Run and every call have returned.
func (s *Store) Close() error {
	s.segments.close()
	return s.index.db.Close()
}

// Put stores an object durably, in place of any copy that the store has.
func (s *Store) Put(_ context.Context, o object.Sealed) error {
	if !s.disk.Reserve(recordSize(o.Size), disk.ForData) {
		return object.ErrNoSpace
	}
	return s.appender.append(o, nil).wait()
}

// Delete removes objects durably. Compaction frees their space soon after.
func (s *Store) Delete(_ context.Context, objects []id.Object) error {
	return s.index.remove(objects)
}

// Usage reports the store's space.
func (s *Store) Usage() Usage {
	live, dead := s.index.totals()
	return Usage{Usage: s.disk.Usage(), Objects: s.index.count(), Live: live, Dead: dead}
}
