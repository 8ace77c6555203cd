package vfs

import (
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// Files that were made one after another have numbers within this of each other.
	nearInodes = 256
	// A run of so many of them, each read within walkPause of the last, is a walk through their directory.
	walkRun, walkPause = 3, time.Second
	// maxWalks bounds the queries for neighbours that are out at once.
	maxWalks = 8
)

// walks spots readers that go through a directory's small files in order. Directories share its slots by hash.
type walks struct {
	mu    sync.Mutex
	slots [256]walk
}

type walk struct {
	dir, last Inode
	at        time.Time
	run       int
}

// advance notes a read, and reports whether the next window of files should be read ahead.
func (t *walks) advance(file *Attr, window int, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	w := &t.slots[file.Parent%Inode(len(t.slots))]
	if w.dir != file.Parent || file.Inode-w.last > nearInodes || now.Sub(w.at) > walkPause {
		w.run = 0
	} else if file.Inode == w.last {
		return false
	}
	*w = walk{file.Parent, file.Inode, now, w.run + 1}
	return w.run >= walkRun && (w.run-walkRun)%max(window/2, 1) == 0
}

// readSmall takes what came with a small file's metadata, and reads its neighbours ahead.
func (fs *FS) readSmall(m *Reply, settings *tuning.Reads) {
	attr := m.Node.After
	if len(m.Extents) != 1 || attr.Size > uint64(settings.SmallLimit) || !m.Extents[0].Whole(attr.Size) {
		return
	}
	if uint64(len(m.Attached)) == attr.Size {
		fs.data.Keep(m.Extents[0].Object, m.Attached)
		m.Data, m.Extents = m.Attached, nil
	}
	if settings.Neighbours == 0 || !fs.walks.advance(&attr, settings.Neighbours, time.Now()) || !fs.walking.TryAcquire(1) {
		return
	}
	fs.work.Go(func() {
		defer fs.walking.Release(1)
		// If it fails, each file is read when it is wanted.
		found, _ := fs.meta.Do(fs.life, metadata.Request{Op: &metadata.Neighbours{Inode: attr.Inode, Names: uint32(settings.Neighbours), MaxSize: uint32(settings.SmallLimit)}})
		var objects []dataplane.Small
		for _, e := range found.Extents {
			objects = append(objects, dataplane.Small{Object: e.Object, Size: int(e.Length)})
		}
		fs.data.PrefetchSmall(fs.purposeOf(&attr), objects)
	})
}
