package vfs

import (
	"sync"

	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// A client sends its own read-ahead in parallel, so a sequential reader's
	// calls arrive out of order by up to this many.
	disorder = 16
	// Reading ahead starts after a run of minRun bytes, and covers twice the run.
	minRun    = 128 << 10
	maxWindow = 16 << 20
)

// streams spots sequential readers. Files share its slots by hash, which
// bounds it; a collision only costs some reading ahead.
type streams struct {
	mu    sync.Mutex // guards slots
	slots [1024]stream
}

type stream struct {
	inode   Inode
	next    uint64 // just past the furthest read
	run     uint64 // bytes read in sequence
	fetched uint64 // how far it has been read ahead
}

// advance notes a read, and returns what to read ahead, which may be nothing.
func (t *streams) advance(ino Inode, read Range) Range {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := &t.slots[ino%Inode(len(t.slots))]
	distance := max(read.Offset, s.next) - min(read.Offset, s.next)
	if s.inode != ino || distance > disorder*read.Length {
		*s = stream{inode: ino, next: read.End(), run: read.Length}
		return Range{}
	}
	s.next = max(s.next, read.End())
	s.run += read.Length
	window := min(2*s.run, maxWindow)
	start := max(s.fetched, s.next)
	end := min(s.next+window, MaxFileSize)
	if s.run < minRun || end < start+window/4 {
		return Range{}
	}
	s.fetched = end
	return Range{Offset: start, Length: end - start}
}

// prefetch starts to fetch the parts of some extents that lie in a range.
func (r *reader) prefetch(purpose schedule.Purpose, extents []metadata.Extent, ahead Range) {
	for _, e := range extents {
		e = e.Clip(ahead)
		if e.Length > 0 {
			r.objects.data.Prefetch(purpose, e.Object, int(e.At), int(e.Length))
		}
	}
}
