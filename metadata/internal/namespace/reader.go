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
	from pebble.Reader
	keys keyspace
	state
	// changed holds the inodes that a batch has yet to write; nil for a snapshot.
	changed   map[id.Inode]inode
	published *readState // nil for a batch
	// cursor, if set, loads the records, which is quicker for many that lie in order.
	cursor *pebble.Iterator
	err    error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) load(k key, m wire.Message) bool {
	if r.cursor != nil {
		found := r.cursor.SeekPrefixGE(k)
		r.fail(r.cursor.Error())
		return found && r.decode(r.cursor.Value(), m)
	}
	found, err := disk.Load(r.from, k, m)
	r.fail(err)
	return found && r.err == nil
}

func (r *reader) loadInode(ino id.Inode, n *inode) bool {
	read := func() bool { return r.load(append(r.keys.about(inodeTable, ino), byte(attrPart)), n) }
	if r.published == nil || r.cursor != nil { // A listing's inodes would push all others out of the cache.
		return read()
	}
	return r.published.cache.load(ino, r.published.number, n, read)
}

// withCursor runs a function that loads many records.
func (r *reader) withCursor(load func()) {
	var err error
	r.cursor, err = r.from.NewIter(nil)
	if err == nil {
		load()
		err = r.cursor.Close()
	}
	r.cursor = nil
	r.fail(err)
}

func (r *reader) decode(value []byte, m wire.Message) bool {
	r.fail(wire.Decode(value, m))
	return r.err == nil
}

func (r *reader) scan(start, end key, visit func(k key, value []byte) bool) {
	r.fail(disk.Scan(r.from, start, end, func(k, value []byte) bool { return visit(k, value) }))
}

// scanAll visits the keys that have a prefix.
func (r *reader) scanAll(prefix key, visit func(k key, value []byte) bool) {
	r.scan(prefix, prefix.past(), visit)
}

// value returns a copy of a key's value.
func (r *reader) value(k key) (value []byte, found bool) {
	value, closer, err := r.from.Get(k)
	if err != nil {
		if !errors.Is(err, pebble.ErrNotFound) {
			r.fail(err)
		}
		return nil, false
	}
	defer closer.Close()
	return bytes.Clone(value), true
}

func (r *reader) has(k key) bool {
	_, found := r.value(k)
	return found
}

// grantValid reports whether g's epoch has been neither returned nor fenced.
func (r *reader) grantValid(g metadata.Grant) bool {
	head := r.heads[g.Head]
	return head.Attached && g.Epoch >= head.Floor
}

// directory returns a directory on which cred has the wanted rights, and
// shows it in the reply even if they are refused.
func (r *reader) directory(ino id.Inode, cred *metadata.Cred, want metadata.Access, shown *metadata.Change) (*inode, metadata.Errno) {
	dir, errno := r.find(ino)
	if errno != 0 {
		return nil, errno
	}
	if dir.Type != metadata.Directory {
		return nil, metadata.ErrNotDir
	}
	shown.After = dir.Attr
	if !dir.Permits(cred, want) {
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
	value, found := r.value(r.keys.part(n.Inode, inlinePart))
	if !found {
		r.fail(errInconsistent)
	}
	return value
}

// extents returns up to limit whole extents that overlap a range, in order.
func (r *reader) extents(ino id.Inode, span metadata.Range, limit int) (found []metadata.Extent, more bool) {
	r.scan(r.keys.extent(ino, span.Offset+1), r.keys.part(ino, extentPart+1), func(_ key, value []byte) bool {
		var e metadata.Extent
		if !r.decode(value, &e) || e.Offset >= span.End() {
			return false
		}
		more = len(found) == limit
		if !more {
			found = append(found, e)
		}
		return !more && e.End() < span.End()
	})
	return found, more
}
