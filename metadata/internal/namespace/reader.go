package namespace

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

var errInconsistent = errors.New("the namespace refers to a record that is missing")

// reader reads records from a snapshot or a batch. Its first storage error
// sticks and later reads find nothing, so the rules need not check each one:
// whoever made the reader discards their result if err is set.
type reader struct {
	from  pebble.Reader
	keys  keyspace
	heads map[id.Node]Head
	// changed holds the inodes that a batch has yet to write; nil for a snapshot.
	changed map[id.Inode]inode
	err     error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) load(k key, m wire.Message) bool {
	found, err := disk.Load(r.from, k, m)
	r.fail(err)
	return found && r.err == nil
}

func (r *reader) decode(value []byte, m wire.Message) bool {
	r.fail(wire.Decode(value, m))
	return r.err == nil
}

func (r *reader) scan(start, end key, visit func(k key, value []byte) bool) {
	r.fail(disk.Scan(r.from, start, end, func(k, value []byte) bool { return visit(k, value) }))
}

// inode returns a copy of an inode, without its grant if that is void.
func (r *reader) inode(ino id.Inode) (*inode, metadata.Errno) {
	n, changed := r.changed[ino]
	if !changed && !r.load(r.keys.part(ino, attrPart), &n) || n.Links == 0 {
		return nil, metadata.ErrStale
	}
	if !r.good(n.Grant) {
		n.Grant = metadata.Grant{}
	}
	return &n, 0
}

// good reports whether g's epoch has been neither returned nor fenced.
func (r *reader) good(g metadata.Grant) bool {
	head := r.heads[g.Head]
	return head.Attached && g.Epoch >= head.Floor
}

// linked returns an inode that another record refers to, and so must exist.
func (r *reader) linked(ino id.Inode) *inode {
	n, errno := r.inode(ino)
	if errno != 0 {
		r.fail(errInconsistent)
		return &inode{}
	}
	return n
}

// directory returns a directory on which cred has the wanted rights, and
// shows it in the reply even if they are refused.
func (r *reader) directory(ino id.Inode, cred *metadata.Cred, want metadata.Access, shown *metadata.Change) (*inode, metadata.Errno) {
	dir, errno := r.inode(ino)
	if errno != 0 {
		return nil, errno
	}
	if dir.Type != metadata.Directory {
		return nil, metadata.ErrNotDir
	}
	if shown.After = dir.Attr; !dir.Permits(cred, want) {
		return nil, metadata.ErrAccess
	}
	return dir, 0
}

func (r *reader) entry(dir id.Inode, name string) (e metadata.Entry, found bool) {
	found = r.load(r.keys.name(dir, name), &e)
	e.Name = name
	return e, found
}

// inline returns a copy of an inode's inline bytes.
func (r *reader) inline(n *inode) []byte {
	if n.Inline == 0 {
		return nil
	}
	value, closer, err := r.from.Get(r.keys.part(n.Inode, inlinePart))
	if err != nil {
		r.fail(err)
		return nil
	}
	defer closer.Close()
	return bytes.Clone(value)
}

// extents returns up to limit whole extents that overlap a range, in order.
func (r *reader) extents(ino id.Inode, span metadata.Range, limit int) (found []metadata.Extent, more bool) {
	r.scan(r.keys.extent(ino, span.Offset+1), r.keys.part(ino, extentPart+1), func(_ key, value []byte) bool {
		var e metadata.Extent
		if !r.decode(value, &e) || e.Offset >= span.End() {
			return false
		}
		if more = len(found) == limit; !more {
			found = append(found, e)
		}
		return !more && e.End() < span.End()
	})
	return found, more
}
