package namespace

import (
	"slices"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination/id"
)

const (
	cacheSlots = 2048
	// maxCachedText keeps the few inodes with a long ACL or path from taking the memory of many.
	maxCachedText = 512
)

// batchNumber counts a machine's batches since it was loaded.
type batchNumber uint64

// inodeCache holds the inodes that queries have lately decoded. Queries share it
// without a lock, though each may be reading the state after a different batch.
//
// A batch that changes an inode raises its slot's number before the batch becomes
// visible, and that number never falls. So a query of an older state can tell that
// it must neither use the slot nor fill it with what it has read.
type inodeCache [cacheSlots]atomic.Pointer[cacheEntry]

// cacheEntry is right for every state from since on, for as long as it is in its slot.
type cacheEntry struct {
	since batchNumber
	inode *inode // nil once changed
}

// load fills n from its slot, or else by read.
func (c *inodeCache) load(ino id.Inode, at batchNumber, n *inode, read func() bool) bool {
	slot := &c[ino%cacheSlots]
	entry := slot.Load()
	if entry != nil && entry.since > at {
		return read()
	}
	if entry != nil && entry.inode != nil && entry.inode.Inode == ino {
		*n = entry.inode.clone()
		return true
	}
	if !read() {
		return false
	}
	if len(n.ACL)+len(n.Source)+len(n.Foreign)+len(n.TrashPath) <= maxCachedText {
		slot.CompareAndSwap(entry, &cacheEntry{at, new(n.clone())})
	}
	return true
}

func (c *inodeCache) invalidate(ino id.Inode, from batchNumber) {
	c[ino%cacheSlots].Store(&cacheEntry{since: from})
}

func (n *inode) clone() inode {
	c := *n
	c.Trail = slices.Clone(n.Trail)
	return c
}
