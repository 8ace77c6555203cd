package vfs

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// readWidth is how many extents one read fetches at once.
const readWidth = 8

// A read whose copies are all on silent servers tries for a while, and then
// makes way for the client's other calls.
const (
	readPause = 100 * time.Millisecond
	readTries = 30
)

// ErrDelayed means that a call has had no effect, and should be made again later.
var ErrDelayed = errors.New("the file is held by a client or a server that has yet to answer")

// Read fills p from a file, and returns less only at the end of the file.
func (fs *FS) Read(ctx context.Context, who *Caller, ino Inode, offset uint64, p []byte) (n int, attr Attr, err error) {
	return fs.reader.read(ctx, who, ino, offset, p)
}

// reader maps reads to extents and fetches those. Its only state is its guesses at what will
// be read next, in streams and small, each of which has its own mutex.
type reader struct {
	ranks     *ranks
	objects   *objects
	writeBack *writeBack
	attrs     *attributes
	claims    *claims
	rewriter  *rewriter

	settings  func() *tuning.Settings
	ioErrors  *ioErrors
	bytesRead prometheus.Counter

	streams streams
	small   *smallFiles
}

func newReader(
	env *coordination.Env, life *lifetime, ranks *ranks, objects *objects, writeBack *writeBack,
	attrs *attributes, claims *claims, rewriter *rewriter, ioErrors *ioErrors,
) *reader {
	return &reader{
		ranks:     ranks,
		objects:   objects,
		writeBack: writeBack,
		attrs:     attrs,
		claims:    claims,
		rewriter:  rewriter,
		settings:  env.Settings,
		ioErrors:  ioErrors,
		bytesRead: env.Metrics.Counter("read_bytes_total", "Bytes of files that this head has read for its clients."),
		small:     newSmallFiles(life, ranks, objects),
	}
}

func (r *reader) read(ctx context.Context, who *Caller, ino Inode, offset uint64, p []byte) (n int, attr Attr, err error) {
	if err := who.Via.check(); err != nil {
		return 0, attr, err
	}
	offset = min(offset, MaxFileSize)
	p = p[:min(uint64(len(p)), MaxFileSize-offset)]
	span := Range{Offset: offset, Length: uint64(len(p))}
	if err := r.writeBack.drainRange(ctx, ino, span); err != nil {
		return 0, attr, err
	}
	ahead := r.streams.advance(ino, span)
	settings := &r.settings().Reads
	var failures readFailures
	for {
		rest := Range{Offset: offset + uint64(n), Length: uint64(len(p) - n)}
		reply, err := r.mapRange(ctx, ino, rest, max(ahead.End(), uint64(settings.SmallLimit)))
		attr = reply.Node.After
		if err != nil {
			return 0, attr, err
		}
		if !who.mayUse(&attr, MayRead) {
			return 0, Attr{}, ErrAccess
		}
		contended, err := r.claims.clearWay(ctx, who, &attr, claim.Reading, rest)
		if err != nil {
			return 0, Attr{}, err
		}
		if contended { // The lease's client may have written.
			return r.read(ctx, who, ino, offset, p)
		}

		purpose := r.objects.purposeOf(&attr)
		r.prefetch(purpose, reply.Extents, ahead)
		r.small.noteRead(reply, settings)
		r.rewriter.noteRead(ino, reply.Extents)

		mapped, more := mappedPart(reply, rest)
		err = r.fill(schedule.With(ctx, purpose), p[n:][:mapped.Length], mapped, reply)
		if err != nil {
			if err := r.awaitRetry(ctx, &failures, &attr, mapped, err); err != nil {
				return 0, Attr{}, err
			}
			continue
		}
		n += int(mapped.Length)
		r.bytesRead.Add(float64(mapped.Length))
		if !more {
			break
		}
	}
	if !r.ranks.grantedElsewhere(&attr) {
		err = r.attrs.refresh(ctx, &attr)
	}
	return n, attr, err
}

// mapRange asks for the extents of a range, and for those beyond it up to an offset.
func (r *reader) mapRange(ctx context.Context, ino Inode, span Range, upTo uint64) (*Reply, error) {
	return r.ranks.queryFlushed(ctx, &metadata.Map{
		Inode:  ino,
		Range:  Range{Offset: span.Offset, Length: max(span.End(), upTo) - span.Offset},
		Attach: span.Offset == 0 && !r.objects.data.MayHave(ino),
	})
}

// mappedPart returns how much of a range a reply covers, and whether the file has more of that range.
func mappedPart(m *Reply, span Range) (mapped Range, more bool) {
	mapped = span.Intersect(Range{Length: m.Node.After.Size})
	if !m.More {
		return mapped, false
	}
	end := m.Extents[len(m.Extents)-1].End()
	if end >= mapped.End() {
		return mapped, false
	}
	mapped.Length = end - mapped.Offset
	return mapped, true
}

// readFailures is what has gone wrong in one read so far.
type readFailures struct {
	unavailable int    // tries that found no server
	missingIn   uint64 // the version of the file in which an object was last missing
}

// awaitRetry returns nil once a range that could not be fetched is worth mapping again.
// Otherwise it returns what the client is told.
func (r *reader) awaitRetry(ctx context.Context, failures *readFailures, file *Attr, span Range, cause error) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(cause, object.ErrUnavailable):
		failures.unavailable++
		if failures.unavailable == readTries {
			return ErrDelayed
		}
		return chore.Sleep(ctx, readPause)
	case errors.Is(cause, object.ErrNotFound) && file.Version != failures.missingIn:
		failures.missingIn = file.Version // It may have been overwritten since it was mapped.
		return nil
	default:
		return r.ioErrors.report("cannot read data", "inode", file.Inode, "offset", span.Offset, "error", cause)
	}
}

// fill sets every byte of p, which stands for a span of the mapped file.
func (r *reader) fill(ctx context.Context, p []byte, span Range, m *Reply) error {
	window := func(part Range) []byte { return p[part.Offset-span.Offset:][:part.Length] }
	// What no extent covers is inline data as far as that goes, and then zeros.
	fillGap := func(start, end uint64) {
		gap := window(Range{Offset: start, Length: end - start})
		inline := m.Data[min(start, uint64(len(m.Data))):]
		copied := copy(gap, inline)
		clear(gap[copied:])
	}
	var extents []metadata.Extent
	next := span.Offset
	for _, e := range m.Extents {
		e = e.Clip(span)
		if e.Length > 0 {
			fillGap(next, e.Offset)
			extents = append(extents, e)
			next = e.End()
		}
	}
	fillGap(next, span.End())

	fetch := func(e metadata.Extent) error {
		return r.objects.data.ReadFull(ctx, e.Object, int(e.At), window(e.Range))
	}
	if len(extents) == 1 {
		return fetch(extents[0])
	}
	var group errgroup.Group
	group.SetLimit(readWidth)
	for _, e := range extents {
		group.Go(func() error { return fetch(e) })
	}
	return group.Wait()
}
