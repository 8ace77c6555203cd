package vfs

import (
	"maps"
	"slices"
	"sync"
)

// maxFiles is the table size beyond which a head keeps no grant that it is not using.
const maxFiles = 1 << 16

// fileTable holds the files that are granted, buffered or in use.
type fileTable struct {
	mu    sync.Mutex // guards the rest, and each file's pins
	files map[Inode]*file

	// A Create learns its inode only from the reply. By then another call may have changed or
	// recalled the new file, and found nothing here to update. So such calls record when they
	// touched it, under the inode's hash, and adopt refuses a file that may have been touched.
	clock   tick
	touched [1024]tick
}

// tick orders a table's events.
type tick uint64

func newFileTable() *fileTable { return &fileTable{files: map[Inode]*file{}} }

func (t *fileTable) now() tick {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.clock
}

// lastTouch needs t.mu.
func (t *fileTable) lastTouch(ino Inode) *tick { return &t.touched[ino%Inode(len(t.touched))] }

// touch needs t.mu.
func (t *fileTable) touch(ino Inode) {
	t.clock++
	*t.lastTouch(ino) = t.clock
}

// find returns a file's state, or nil.
func (t *fileTable) find(ino Inode) *file {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.files[ino]
}

// findChanged is find for a file that a command has just changed.
func (t *fileTable) findChanged(ino Inode) *file {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.touch(ino)
	return t.files[ino]
}

// pin returns a file's state, and keeps it in the table until unpin.
func (t *fileTable) pin(ino Inode) *file {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.files[ino]
	if f == nil {
		f = &file{inode: ino}
		t.files[ino] = f
		t.touch(ino)
	}
	f.pins++
	return f
}

func (t *fileTable) unpin(f *file) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f.pins--
	t.prune(f)
}

// forget removes a file if nothing is left of its state.
func (t *fileTable) forget(f *file) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.prune(f)
}

// prune needs t.mu.
func (t *fileTable) prune(f *file) {
	if f.pins == 0 && t.files[f.inode] == f && f.empty() {
		delete(t.files, f.inode)
	}
}

// adopt adds a file that was created after a tick, unless it was touched since.
func (t *fileTable) adopt(f *file, since tick) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if *t.lastTouch(f.inode) > since || t.files[f.inode] != nil || len(t.files) >= maxFiles {
		return false
	}
	t.files[f.inode] = f
	return true
}

func (t *fileTable) all() []*file {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.AppendSeq(make([]*file, 0, len(t.files)), maps.Values(t.files))
}
