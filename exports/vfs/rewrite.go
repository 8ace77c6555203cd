package vfs

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// maxCandidates bounds the files that wait to be rewritten. One that is left out is noticed when it is next read.
	maxCandidates = 1 << 14
	// A file that is never left alone is rewritten after this many delays.
	mostDelays = 10
	// manyExtents in one read may show that a file is fragmented.
	manyExtents = 8
	// rewriteReserve is the free space that rewriting leaves for clients.
	rewriteReserve = 4 * object.MaxSize
)

// rewriter joins the small extents of fragmented files into large objects, once the files are
// quiet. It needs no grant: the rank refuses a rewrite of bytes that have changed.
type rewriter struct {
	ranks   *ranks
	objects *objects
	space   *diskSpace

	settings  func() *tuning.Settings
	log       *slog.Logger
	rewritten prometheus.Counter

	mu         sync.Mutex // guards candidates
	candidates map[Inode]candidate
}

// candidate is the part of a file that may be fragmented.
type candidate struct {
	start, end  uint64
	first, last time.Time // when it was noted
}

func newRewriter(env *coordination.Env, ranks *ranks, objects *objects, space *diskSpace) *rewriter {
	return &rewriter{
		ranks:      ranks,
		objects:    objects,
		space:      space,
		settings:   env.Settings,
		log:        env.Log,
		rewritten:  env.Metrics.Counter("rewritten_bytes_total", "Bytes of files that were cut up, and have been rewritten."),
		candidates: map[Inode]candidate{},
	}
}

// noteWrite looks at a committed write. One that is inline, is a file's first, or is large
// and only extends the file, leaves no fragments.
func (r *rewriter) noteWrite(op *metadata.Write, sizeBefore uint64) {
	if op.Inline != nil {
		return
	}
	first := op.Pieces[0]
	scattered := len(op.Pieces) > 1
	overwrites := first.Offset < sizeBefore
	smallAppend := sizeBefore > 0 && first.Length < metadata.SmallExtent
	if scattered || overwrites || smallAppend {
		r.note(op.Inode, first.Offset, op.Pieces[len(op.Pieces)-1].End())
	}
}

// noteRead looks at the extents that a read has mapped, for many small ones that mostly touch.
func (r *rewriter) noteRead(ino Inode, extents []metadata.Extent) {
	n := len(extents)
	if n >= manyExtents && len(metadata.Joined(extents)) < n/2 && extents[n/2].Length < metadata.SmallExtent/4 {
		r.note(ino, extents[0].Offset, extents[n-1].End())
	}
}

// note widens the range by an object on each side, for the neighbours that its extents may join.
func (r *rewriter) note(ino Inode, start, end uint64) {
	now := time.Now()
	start -= min(start, object.MaxSize)
	end = min(end+object.MaxSize, MaxFileSize)
	r.mu.Lock()
	defer r.mu.Unlock()
	if c, known := r.candidates[ino]; known {
		r.candidates[ino] = candidate{start: min(c.start, start), end: max(c.end, end), first: c.first, last: now}
	} else if len(r.candidates) < maxCandidates {
		r.candidates[ino] = candidate{start: start, end: end, first: now, last: now}
	}
}

func (r *rewriter) takeDue(delay time.Duration) map[Inode]Range {
	r.mu.Lock()
	defer r.mu.Unlock()
	due := map[Inode]Range{}
	for ino, c := range r.candidates {
		if time.Since(c.last) > delay || time.Since(c.first) > mostDelays*delay {
			due[ino] = Range{Offset: c.start, Length: c.end - c.start}
			delete(r.candidates, ino)
		}
	}
	return due
}

func (r *rewriter) rewriteDue(ctx context.Context) {
	ctx = schedule.With(ctx, schedule.Compaction)
	for ino, span := range r.takeDue(r.settings().Rewrite.Delay) {
		if err := r.rewriteRange(ctx, ino, span); err != nil {
			r.log.Debug("cannot rewrite a file", "inode", ino, "error", err)
		}
	}
}

// rewriteRange rewrites the fragments in a range, an object's worth at a time.
func (r *rewriter) rewriteRange(ctx context.Context, ino Inode, span Range) error {
	for r.settings().Rewrite.On {
		found, err := r.ranks.query(ctx, Cred{}, &metadata.Fragments{Inode: ino, Range: span, Limit: object.MaxSize})
		if err == nil && len(found.Extents) > 0 {
			err = r.rewrite(ctx, &found.Node.After, found.Extents)
		}
		// Bytes that were overwritten meanwhile have been noted again.
		overwritten := errors.Is(err, ErrChanged) || errors.Is(err, object.ErrNotFound)
		if err != nil && !overwritten {
			return err
		}
		if !found.More {
			break
		}
		span = span.Intersect(Range{Offset: found.Count, Length: MaxFileSize - found.Count})
	}
	return nil
}

// rewrite replaces some extents with one object.
func (r *rewriter) rewrite(ctx context.Context, file *Attr, old []metadata.Extent) error {
	if _, free := r.space.capacity(); free < rewriteReserve {
		return ErrNoSpace
	}
	buf := buffer.Get(object.MaxSize)
	defer buf.Release()
	size, err := r.readExtents(ctx, old, buf.Bytes)
	if err != nil {
		return err
	}
	meta := r.ranks.meta
	epoch := meta.Hold()
	defer meta.Release(epoch)
	name := r.objects.newName(file.Inode, epoch)
	name, err = r.objects.data.Write(ctx, name, r.objects.placeOf(file), [][]byte{buf.Bytes[:size]}, size)
	if err != nil {
		return err
	}
	_, err = meta.Do(ctx, metadata.Request{
		From: metadata.Grant{Epoch: epoch},
		Op:   &metadata.Rewrite{Inode: file.Inode, Old: old, Object: name},
	})
	if err != nil {
		return err
	}
	r.rewritten.Add(float64(size))
	return nil
}

// readExtents reads extents end to end into a buffer, past the cache.
func (r *rewriter) readExtents(ctx context.Context, extents []metadata.Extent, into []byte) (size int, err error) {
	var reads errgroup.Group
	reads.SetLimit(readWidth / 2)
	for _, e := range extents {
		p := into[size:][:e.Length]
		size += len(p)
		reads.Go(func() error {
			n, err := r.objects.data.Read(ctx, e.Object, int(e.At), p)
			if err == nil && n < len(p) {
				return object.ErrCorrupt
			}
			return err
		})
	}
	return size, reads.Wait()
}
