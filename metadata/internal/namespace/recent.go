package namespace

import (
	"slices"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination/id"
)

const (
	recentSlots = 2048
	// maxRecentText keeps the few inodes with a long ACL or path from taking the memory of many.
	maxRecentText = 512
)

// generation counts the views of a machine.
type generation uint64

// recent holds inodes that queries have read, for all the views at once. A slot's generation never falls, and a
// batch raises it before its view appears. So a query of an older view neither uses the slot nor puts back what it read.
type recent [recentSlots]atomic.Pointer[sighting]

// sighting is true of every view from since on, for as long as it is in its slot.
type sighting struct {
	since generation
	inode *inode // nil once changed
}

// load fills n from its slot, or else by read.
func (r *recent) load(ino id.Inode, at generation, n *inode, read func() bool) bool {
	slot := &r[ino%recentSlots]
	seen := slot.Load()
	switch {
	case seen != nil && seen.since > at:
		return read()
	case seen != nil && seen.inode != nil && seen.inode.Inode == ino:
		*n = seen.inode.clone()
	case !read():
		return false
	case len(n.ACL)+len(n.Former) <= maxRecentText:
		slot.CompareAndSwap(seen, &sighting{at, new(n.clone())})
	}
	return true
}

func (r *recent) forget(ino id.Inode, from generation) {
	r[ino%recentSlots].Store(&sighting{since: from})
}

func (n *inode) clone() inode {
	c := *n
	c.Trail = slices.Clone(n.Trail)
	return c
}
