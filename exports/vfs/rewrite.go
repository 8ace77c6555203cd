package vfs

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// maxCutUp bounds the files that wait to be rewritten. One that is left out is noticed when it is next read.
	maxCutUp = 1 << 14
	// A file that is never left alone is rewritten after this many delays.
	mostDelays = 10
	// manyExtents in one read show that a file is cut up.
	manyExtents = 8
)

// cutUp is the files that may have extents worth rewriting.
type cutUp struct {
	mu    sync.Mutex
	files map[Inode]suspect
}

type suspect struct {
	start, end  uint64
	first, last time.Time
}

// note widens the range by an object on each side, for the neighbours that its extents may join.
func (c *cutUp) note(ino Inode, start, end uint64) {
	now := time.Now()
	start, end = start-min(start, object.MaxSize), min(end+object.MaxSize, MaxFileSize)
	c.mu.Lock()
	defer c.mu.Unlock()
	if s, known := c.files[ino]; known {
		c.files[ino] = suspect{min(s.start, start), max(s.end, end), s.first, now}
	} else if len(c.files) < maxCutUp {
		c.files[ino] = suspect{start, end, now, now}
	}
}

// noteWrite passes over a file's first piece, and large ones that only extend it.
func (c *cutUp) noteWrite(op *metadata.Write, sizeBefore uint64) {
	first := op.Pieces[0]
	if len(op.Pieces) > 1 || first.Offset < sizeBefore || sizeBefore > 0 && first.Length < metadata.SmallExtent {
		c.note(op.Inode, first.Offset, op.Pieces[len(op.Pieces)-1].End())
	}
}

func (c *cutUp) takeDue(delay time.Duration) map[Inode]Range {
	c.mu.Lock()
	defer c.mu.Unlock()
	due := map[Inode]Range{}
	for ino, s := range c.files {
		if time.Since(s.last) > delay || time.Since(s.first) > mostDelays*delay {
			due[ino] = Range{Offset: s.start, Length: s.end - s.start}
			delete(c.files, ino)
		}
	}
	return due
}

func (fs *FS) rewriteDue() {
	settings := func() *tuning.Rewrite { return &fs.mesh.Cluster.State().Tuning.Rewrite }
	ctx := schedule.With(fs.life, schedule.Compaction)
	for ino, span := range fs.cutUp.takeDue(settings().Delay) {
		for more := true; more && settings().On; {
			found, err := fs.query(ctx, Cred{}, &metadata.Fragments{Inode: ino, Range: span, Limit: object.MaxSize})
			if err == nil && len(found.Extents) > 0 {
				err = fs.rewrite(ctx, &found.Node.After, found.Extents)
			}
			// Bytes that were overwritten meanwhile have been noted again.
			if err != nil && !errors.Is(err, ErrChanged) && !errors.Is(err, object.ErrNotFound) {
				fs.log.Debug("cannot rewrite a file", "inode", ino, "error", err)
				break
			}
			more, span = found.More, span.Intersect(Range{Offset: found.Count, Length: MaxFileSize - found.Count})
		}
	}
}

func (fs *FS) rewrite(ctx context.Context, attr *Attr, old []metadata.Extent) error {
	// It must not take the last of the space from a client.
	if _, free := fs.Capacity(); free < 4*object.MaxSize {
		return ErrNoSpace
	}
	buf, size := buffer.Get(object.MaxSize), 0
	defer buf.Release()
	var reads errgroup.Group
	reads.SetLimit(readWidth / 2)
	for _, e := range old {
		p := buf.Bytes[size:][:e.Length]
		size += len(p)
		reads.Go(func() error {
			n, err := fs.data.Read(ctx, e.Object, int(e.At), p)
			if err == nil && n < len(p) {
				err = object.ErrCorrupt
			}
			return err
		})
	}
	if err := reads.Wait(); err != nil {
		return err
	}
	epoch := fs.meta.Hold()
	defer fs.meta.Release(epoch)
	name, err := fs.data.Write(ctx, fs.newObject(attr.Inode, epoch), fs.placeOf(attr), [][]byte{buf.Bytes[:size]}, size)
	if err == nil {
		_, err = fs.meta.Do(ctx, metadata.Request{From: metadata.Grant{Epoch: epoch}, Op: &metadata.Rewrite{Inode: attr.Inode, Old: old, Object: name}})
	}
	if err == nil {
		fs.counters.rewritten.Add(float64(size))
	}
	return err
}
