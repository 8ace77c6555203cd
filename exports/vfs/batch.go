package vfs

import (
	"context"
	"slices"
	"sort"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/metadata"
)

// batch is writes to one file that become one object and one command. The file's mutex
// guards it. Once it is sealed only err changes, so its flush reads it without that.
type batch struct {
	chunks  []chunk // in order of offset, and disjoint: a later write has replaced an earlier
	writes  []payload
	written int    // bytes, overwritten ones included
	charged amount // to its share's quota
	started time.Time

	time         Time // the mtime that clients were shown
	setsMtime    bool
	unprivileged bool      // some write in it was not root's, and so clears the set-ID bits
	openless     bool      // some write in it came through no open that will announce it
	acknowledged bool      // some write in it was answered before being committed
	writers      []*Handle // through which such writes came
	awaited      bool      // it is to be sealed as soon as the pipeline has room

	sealed  bool
	inline  bool     // the file is small enough to live in its rank
	epoch   id.Epoch // held from sealing to the end of the flush
	purpose schedule.Purpose
	place   Inode

	done chan struct{} // closed once err is set
	err  error
}

type chunk struct {
	offset uint64
	data   []byte
}

func (c chunk) end() uint64 { return c.offset + uint64(len(c.data)) }

func (b *batch) end() uint64 { return b.chunks[len(b.chunks)-1].end() }

// fits reports whether one more write stays within an object's and a command's
// limits. A write adds at most two chunks: itself, and the tail of one that it splits.
func (b *batch) fits(size int) bool {
	return b.written+size <= object.MaxSize && len(b.writes) < metadata.MaxPieces/2
}

// between returns the bounds of the chunks that overlap a range.
func (b *batch) between(start, end uint64) (first, past int) {
	first = sort.Search(len(b.chunks), func(i int) bool { return b.chunks[i].end() > start })
	past = sort.Search(len(b.chunks), func(i int) bool { return b.chunks[i].offset >= end })
	return first, past
}

func (b *batch) overlaps(span Range) bool {
	first, past := b.between(span.Offset, span.End())
	return first < past
}

// add takes over a write.
func (b *batch) add(offset uint64, write payload) {
	fresh := chunk{offset, write.data}
	first, past := b.between(offset, fresh.end())
	replacement := make([]chunk, 0, 3)
	if first < past && b.chunks[first].offset < offset {
		c := b.chunks[first]
		replacement = append(replacement, chunk{c.offset, c.data[:offset-c.offset]})
	}
	replacement = append(replacement, fresh)
	if first < past && b.chunks[past-1].end() > fresh.end() {
		c := b.chunks[past-1]
		replacement = append(replacement, chunk{fresh.end(), c.data[fresh.end()-c.offset:]})
	}
	b.chunks = slices.Replace(b.chunks, first, past, replacement...)
	b.writes = append(b.writes, write)
	b.written += len(write.data)
}

// layout returns the batch's data, and its ranges with neighbours joined.
func (b *batch) layout() (parts [][]byte, pieces []Range) {
	for _, c := range b.chunks {
		parts = append(parts, c.data)
		if last := len(pieces) - 1; last >= 0 && pieces[last].End() == c.offset {
			pieces[last].Length += uint64(len(c.data))
		} else {
			pieces = append(pieces, Range{Offset: c.offset, Length: uint64(len(c.data))})
		}
	}
	return parts, pieces
}

// applyTo changes attributes as committing the batch will.
func (b *batch) applyTo(a *Attr) {
	a.Size = max(a.Size, b.end())
	a.Used = max(a.Used, min(a.Used+uint64(b.written), a.Size))
	a.DOS |= metadata.Archive
	a.ChangeTime = Time{}
	if b.setsMtime {
		a.Mtime = b.time
	}
	if a.Ctime.Before(b.time) {
		a.Ctime = b.time
	}
	if b.unprivileged {
		a.Mode = a.Mode.Unprivileged()
	}
}

// noteWriter records who made a write, for the command and for reporting a loss.
func (b *batch) noteWriter(who *Caller, stable bool) {
	if who.Via == nil || !who.Via.KeepMtime.Load() {
		b.setsMtime = true
	}
	if !who.Cred.Root() {
		b.unprivileged = true
	}
	if who.Via.announcesWrites() {
		who.Via.unannounced.Store(true)
	} else {
		b.openless = true
	}
	if stable {
		return
	}
	b.acknowledged = true
	if who.Via != nil && !slices.Contains(b.writers, who.Via) {
		b.writers = append(b.writers, who.Via)
	}
}

// wait returns the outcome of the batch's flush.
func (b *batch) wait(ctx context.Context) error {
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	}
}
