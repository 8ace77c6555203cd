package vfs

import (
	"maps"
	"slices"
	"sync"

	"github.com/nasd-project/nasd/coordination/id"
)

// maxFiles is the table size beyond which a head keeps no grant that it is not using.
const maxFiles = 1 << 16

// table holds the files that are granted, buffered or in use.
type table struct {
	mu    sync.Mutex
	files map[id.Inode]*file

	// A Create learns its inode only from the reply, and by then another call
	// may have changed or recalled the file, finding nothing here to tell. Such
	// calls leave a mark under the inode's hash.
	clock moment
	marks [1024]moment
}

// moment orders a table's events.
type moment uint64

func (t *table) now() moment {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.clock
}

func (t *table) mark(ino id.Inode) *moment { return &t.marks[ino%id.Inode(len(t.marks))] }

func (t *table) disturb(ino id.Inode) {
	t.clock++
	*t.mark(ino) = t.clock
}

// find returns a file's state, or nil.
func (t *table) find(ino id.Inode) *file {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.files[ino]
}

// findChanged is find for a file that a command has just changed.
func (t *table) findChanged(ino id.Inode) *file {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.disturb(ino)
	return t.files[ino]
}

// pin returns a file's state, and keeps it in the table until unpin.
func (t *table) pin(ino id.Inode) *file {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.files[ino]
	if f == nil {
		f = &file{inode: ino}
		t.files[ino] = f
		t.disturb(ino)
	}
	f.pins++
	return f
}

func (t *table) unpin(f *file) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f.pins--
	t.prune(f)
}

// forget removes a file if nothing is left of its state.
func (t *table) forget(f *file) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.prune(f)
}

func (t *table) prune(f *file) {
	if f.pins == 0 && t.files[f.inode] == f && f.empty() {
		delete(t.files, f.inode)
	}
}

// adopt adds a file that was created after a moment, unless it was touched since.
func (t *table) adopt(f *file, since moment) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if *t.mark(f.inode) > since || t.files[f.inode] != nil || len(t.files) >= maxFiles {
		return false
	}
	t.files[f.inode] = f
	return true
}

func (t *table) all() []*file {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.AppendSeq(make([]*file, 0, len(t.files)), maps.Values(t.files))
}
