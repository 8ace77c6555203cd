package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	compactInterval = 250 * time.Millisecond
	compactBackoff  = time.Minute // for a segment that could not be compacted
	// Copies are synced this often, which bounds how long a client's put waits behind them.
	compactChunk = 8 << 20
	// The open segment is closed for compaction only to win back this much.
	minOpenWaste = 1 << 20
)

func (s *Store) compactForever(ctx context.Context) {
	failed := map[segmentID]time.Time{}
	var before map[segmentID]occupancy
	chore.Every(ctx, compactInterval, func() {
		if _, dead := s.index.totals(); dead == 0 {
			return
		}
		maps.DeleteFunc(failed, func(_ segmentID, at time.Time) bool { return time.Since(at) > compactBackoff })
		now := s.index.segments()
		s.compactEach(ctx, s.victims(before, now), failed)
		before = now
	})
}

// compactEach passes over the segments in failed, and adds to it those that fail now.
func (s *Store) compactEach(ctx context.Context, victims []segmentID, failed map[segmentID]time.Time) {
	for _, segment := range victims {
		if _, backingOff := failed[segment]; backingOff {
			continue
		}
		err := s.compact(ctx, segment)
		if ctx.Err() != nil || errors.Is(err, object.ErrNoSpace) {
			return // Without room, the next round starts again from the emptiest.
		}
		if err != nil {
			s.log.Error("cannot compact a segment", "file", s.segments.path(segment), "error", err)
			failed[segment] = time.Now()
		}
	}
}

// victims returns the segments worth compacting, emptiest first. One that is half dead always is.
// So is one that is a quarter dead and has stopped changing; one that is still losing objects
// only gets cheaper to compact. When space is tight, a 32nd is enough.
func (s *Store) victims(before, now map[segmentID]occupancy) (worth []segmentID) {
	tight := s.disk.Tight()
	open := s.appender.current()
	for segment, o := range now {
		divisor := int64(2)
		switch {
		case tight:
			divisor = 32
		case o == before[segment]:
			divisor = 4
		case segment == open:
			continue
		}
		if o.dead()*divisor >= o.Live+o.dead() && (segment != open || o.dead() >= minOpenWaste) {
			worth = append(worth, segment)
		}
	}
	slices.SortFunc(worth, func(a, b segmentID) int { return cmp.Compare(now[a].Live, now[b].Live) })
	return worth
}

// compact moves a segment's live objects to the open segment, and deletes it.
func (s *Store) compact(ctx context.Context, segment segmentID) error {
	s.appender.seal(segment)
	from := Place{Segment: segment}
	for ctx.Err() == nil {
		residents, err := s.index.residents(from, segment+1, 1024)
		if err != nil {
			return err
		}
		if len(residents) == 0 {
			return s.drop(segment)
		}
		if err := s.relocate(ctx, segment, Names(residents)); err != nil {
			return err
		}
		from = residents[len(residents)-1].Next
	}
	return ctx.Err()
}

// relocate copies objects as they are. One that is damaged stays damaged, with
// the checksums that show it, and its sound pieces stay readable.
func (s *Store) relocate(ctx context.Context, segment segmentID, names []id.Object) error {
	var last *syncGroup
	unsynced := 0
	for _, name := range names {
		at, found, err := s.index.find(name)
		if err != nil {
			return err
		}
		if !found || at.Segment != segment {
			continue
		}
		if !s.disk.Reserve(int(at.length()), disk.ForCompaction) {
			return object.ErrNoSpace
		}
		err = s.Pace(ctx, int(at.Size), s.disk.Tight(), func() error {
			o, buf, err := s.readSealed(name, at)
			if err != nil {
				return errors.Join(err, s.index.markDamaged(name, at))
			}
			defer buf.Release()
			last = s.appender.append(o, &move{at, xxhash.Sum64(o.Bytes)})
			return nil
		})
		if err != nil {
			return err
		}
		unsynced += int(at.Size)
		appendFailed := last.segment == nil
		if unsynced >= compactChunk || appendFailed {
			unsynced = 0
			if err := last.wait(); err != nil {
				return err
			}
		}
	}
	if last == nil {
		return nil
	}
	return last.wait()
}

// verifyMoves reads compaction's copies back, and leaves out any that differ
// from their originals.
func (s *Store) verifyMoves(out *openSegment, records []record) []record {
	return slices.DeleteFunc(records, func(r record) bool {
		if r.move == nil {
			return false
		}
		dropFromPageCache(out.file, r.at.Offset, r.at.length())
		o, buf, err := s.readSealed(r.name, r.at)
		defer buf.Release()
		return err != nil || xxhash.Sum64(o.Bytes) != r.move.sum
	})
}

// drop deletes a segment that has nothing live.
func (s *Store) drop(segment segmentID) error {
	err := s.index.update(func(e *edit) {
		if live := e.index.occupancy[segment].Live; live > 0 {
			e.err = fmt.Errorf("%d bytes were not copied intact", live)
		}
		e.touched[segment] = occupancy{}
	})
	if err != nil {
		return err
	}
	if err := s.index.db.Sync(); err != nil {
		return err
	}
	return s.segments.remove(segment)
}
