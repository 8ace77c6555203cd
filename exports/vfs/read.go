package vfs

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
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
	if err := who.Via.check(); err != nil {
		return 0, attr, err
	}
	offset = min(offset, MaxFileSize)
	p = p[:min(uint64(len(p)), MaxFileSize-offset)]
	span := metadata.Range{Offset: offset, Length: uint64(len(p))}
	if f := fs.files.find(ino); f != nil && f.shadows(span) {
		if err := fs.drain(ctx, f); err != nil {
			return 0, attr, err
		}
	}
	ahead, settings := fs.streams.advance(ino, span), &fs.mesh.Cluster.State().Tuning.Reads
	for failedAt, tries, more := uint64(0), 0, true; more; {
		rest := metadata.Range{Offset: offset + uint64(n), Length: uint64(len(p) - n)}
		reply, err := fs.queryFlushed(ctx, &metadata.Map{Inode: ino, Attach: rest.Offset == 0 && !fs.data.MayHave(ino), Range: metadata.Range{
			Offset: rest.Offset, Length: max(rest.End(), ahead.End(), uint64(settings.SmallLimit)) - rest.Offset,
		}})
		attr = reply.Node.After
		if err != nil {
			return 0, attr, err
		}
		if !who.mayUse(&attr, MayRead) {
			return 0, Attr{}, ErrAccess
		}
		if contended, err := fs.clearWay(ctx, who, &attr, claim.Reading, rest); err != nil {
			return 0, Attr{}, err
		} else if contended { // The lease's client may have written.
			return fs.Read(ctx, who, ino, offset, p)
		}
		purpose := fs.purposeOf(&attr)
		fs.prefetch(purpose, reply.Extents, ahead)
		fs.readSmall(reply, settings)
		if many := reply.Extents; len(many) >= manyExtents && len(metadata.Joined(many)) < len(many)/2 && many[len(many)/2].Length < metadata.SmallExtent/4 {
			fs.cutUp.note(ino, many[0].Offset, many[len(many)-1].End())
		}

		mapped := rest.Intersect(metadata.Range{Length: attr.Size})
		more = reply.More && reply.Extents[len(reply.Extents)-1].End() < mapped.End()
		if more {
			mapped.Length = reply.Extents[len(reply.Extents)-1].End() - mapped.Offset
		}
		switch err := fs.fill(schedule.With(ctx, purpose), p[n:][:mapped.Length], mapped, reply); {
		case err == nil:
			n += int(mapped.Length)
			fs.counters.read.Add(float64(mapped.Length))
		case ctx.Err() != nil:
			return 0, Attr{}, ctx.Err()
		case errors.Is(err, object.ErrUnavailable):
			tries, more = tries+1, true
			if tries == readTries {
				return 0, Attr{}, ErrDelayed
			}
			time.Sleep(readPause)
		case errors.Is(err, object.ErrNotFound) && attr.Version != failedAt:
			failedAt, more = attr.Version, true // It may have been overwritten since it was mapped.
		default:
			return 0, Attr{}, fs.ioError("cannot read data", "inode", ino, "offset", mapped.Offset, "error", err)
		}
	}
	if !fs.foreign(&attr) {
		err = fs.freshen(ctx, &attr)
	}
	return n, attr, err
}

// fill sets every byte of p, which stands for a span of the mapped file.
func (fs *FS) fill(ctx context.Context, p []byte, span metadata.Range, m *Reply) error {
	window := func(r metadata.Range) []byte { return p[r.Offset-span.Offset:][:r.Length] }
	fillGap := func(start, end uint64) {
		gap := window(metadata.Range{Offset: start, Length: end - start})
		clear(gap[copy(gap, m.Data[min(start, uint64(len(m.Data))):]):])
	}
	var extents []metadata.Extent
	next := span.Offset
	for _, e := range m.Extents {
		e = e.Clip(span)
		if e.Length > 0 {
			fillGap(next, e.Offset)
			extents, next = append(extents, e), e.End()
		}
	}
	fillGap(next, span.End())

	fetch := func(e metadata.Extent) error { return fs.data.ReadFull(ctx, e.Object, int(e.At), window(e.Range)) }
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

func (who *Caller) mayUse(a *Attr, want Access) bool {
	return who.Via != nil || a.PermitsIO(&who.Cred, want)
}
