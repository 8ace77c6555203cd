package vfs

import (
	"context"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Punch makes a hole in a file, and leaves its size.
func (fs *FS) Punch(ctx context.Context, who *Caller, ino Inode, hole Range) error {
	attr, err := fs.GetAttr(ctx, ino)
	if err == nil {
		_, err = fs.clearWay(ctx, who, &attr, claim.Writing, hole)
	}
	for reply := (&Reply{More: true}); err == nil && reply.More; {
		reply, err = fs.afterWrites(ctx, who, ino, &metadata.Punch{Inode: ino, Range: hole})
	}
	fs.noteFreed()
	return err
}

// DataRanges returns up to limit ranges of a span that are not holes, with neighbours joined.
func (fs *FS) DataRanges(ctx context.Context, ino Inode, span Range, limit int) (ranges []Range, err error) {
	if f := fs.files.find(ino); f != nil {
		err = fs.drain(ctx, f)
	}
	add := func(r Range) {
		switch r, last := r.Intersect(span), len(ranges)-1; {
		case r.Length == 0:
		case last >= 0 && r.Offset <= ranges[last].End():
			ranges[last].Length = max(ranges[last].End(), r.End()) - ranges[last].Offset
		default:
			ranges = append(ranges, r)
		}
	}
	for rest, reply := span, (&Reply{More: true}); err == nil && reply.More && len(ranges) <= limit; {
		reply, err = fs.queryFlushed(ctx, &metadata.Map{Inode: ino, Range: rest})
		add(Range{Length: uint64(len(reply.Data))})
		for _, e := range reply.Extents {
			add(e.Range)
			rest = Range{Offset: e.End(), Length: span.End() - e.End()}
		}
	}
	return ranges[:min(len(ranges), limit)], err
}
