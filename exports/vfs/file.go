package vfs

import (
	"sync"

	"github.com/nasd-project/nasd/metadata"
)

// file is what a head knows of a file that it may write to. Three parts keep state in it. They
// share one mutex, because a write must check the grant and the locks, and be buffered, in one step.
type file struct {
	inode Inode
	pins  int // guarded by fileTable.mu

	// gate is shared by writes as they are buffered, and held alone by whatever
	// must follow all earlier writes and precede all later ones.
	gate sync.RWMutex

	mu        sync.Mutex   // guards the rest
	committed Attr         // the newest that the rank has shown
	grant     fileGrant    // taken by grants; writeBack renews it, or finds it lost
	writes    fileWrites   // kept by writeBack
	claims    cachedClaims // kept by claims
}

// empty reports whether nothing would be lost by forgetting the file.
func (f *file) empty() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.grant.epoch == 0 && f.writes.empty()
}

// granted reports whether the head may buffer the file and answer for it. It needs f.mu.
func (f *file) granted(meta *metadata.Client) bool {
	return meta.Good(f.grant.epoch) && f.committed.Links > 0
}

// attr returns the attributes that the file will have once its batches are
// committed. Clients thus see no change when that happens. It needs f.mu.
func (f *file) attr() Attr {
	a := f.committed
	for _, b := range f.writes.batches {
		b.applyTo(&a)
	}
	return a
}

// update takes in attributes from the rank, whose replies may overtake each
// other. It needs f.mu.
func (f *file) update(a *Attr) {
	if a.Inode == f.inode && a.Version > f.committed.Version {
		f.committed = *a
	}
}
