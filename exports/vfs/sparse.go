package vfs

import (
	"context"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Punch makes a hole in a file, and leaves its size.
func (fs *FS) Punch(ctx context.Context, who *Caller, ino Inode, hole Range) error {
	defer fs.space.noteFreed()
	attr, err := fs.attrs.get(ctx, ino)
	if err != nil {
		return err
	}
	if _, err := fs.claims.clearWay(ctx, who, &attr, claim.Writing, hole); err != nil {
		return err
	}
	for {
		reply, err := fs.afterWrites(ctx, who, ino, &metadata.Punch{Inode: ino, Range: hole})
		if err != nil || !reply.More {
			return err
		}
	}
}

// DataRanges returns up to limit ranges of a span that are not holes, with neighbours joined.
func (fs *FS) DataRanges(ctx context.Context, ino Inode, span Range, limit int) (ranges []Range, err error) {
	if err := fs.writeBack.drainInode(ctx, ino); err != nil {
		return nil, err
	}
	rest := span
	for more := true; more && len(ranges) <= limit; {
		var reply *Reply
		reply, err = fs.ranks.queryFlushed(ctx, &metadata.Map{Inode: ino, Range: rest})
		inline := Range{Length: uint64(len(reply.Data))}
		ranges = appendJoined(ranges, inline.Intersect(span))
		for _, e := range reply.Extents {
			ranges = appendJoined(ranges, e.Intersect(span))
			rest = Range{Offset: e.End(), Length: span.End() - e.End()}
		}
		more = err == nil && reply.More
	}
	return ranges[:min(len(ranges), limit)], err
}

// appendJoined adds a range that starts no earlier than the last, as part of that if they touch.
func appendJoined(ranges []Range, r Range) []Range {
	if r.Length == 0 {
		return ranges
	}
	if len(ranges) == 0 || r.Offset > ranges[len(ranges)-1].End() {
		return append(ranges, r)
	}
	last := &ranges[len(ranges)-1]
	last.Length = max(last.End(), r.End()) - last.Offset
	return ranges
}
