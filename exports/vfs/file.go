package vfs

import (
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// file is what a head knows of a file that it may write to.
type file struct {
	inode id.Inode
	pins  int // guarded by the table

	// gate is shared by writes as they are buffered, and held alone by whatever
	// must follow all earlier writes and precede all later ones.
	gate sync.RWMutex

	mu        sync.Mutex
	grant     id.Epoch // held while it is not zero
	renewed   time.Time
	committed Attr     // the newest that the rank has shown
	batches   []*batch // oldest first; only the last can still be gathering
	loss      error    // why acknowledged writes were dropped, until a Commit reports it
	lostAt    time.Time
	// claims is its lock table as of claimsSerial, if a write has needed that.
	claims       *claim.Table
	claimsSerial uint64
}

func (f *file) empty() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.grant == 0 && len(f.batches) == 0 && f.loss == nil
}

// attr returns the attributes that the file will have once its batches are
// committed. Clients thus see no change when that happens. It needs f.mu.
func (f *file) attr() Attr {
	a := f.committed
	for _, b := range f.batches {
		a.Size, a.DOS, a.ChangeTime = max(a.Size, b.end()), a.DOS|metadata.Archive, Time{}
		if b.setsMtime {
			a.Mtime = b.time
		}
		a.Used = max(a.Used, min(a.Used+uint64(b.written), a.Size))
		if a.Ctime.Before(b.time) {
			a.Ctime = b.time
		}
		if b.unprivileged {
			a.Mode = a.Mode.Unprivileged()
		}
	}
	return a
}

// learn takes in attributes from the rank, whose replies may overtake each
// other. It needs f.mu.
func (f *file) learn(a *Attr) {
	if a.Inode == f.inode && a.Version > f.committed.Version {
		f.committed = *a
	}
}

// clear reports whether the lock table is known to let a write go ahead. It needs f.mu.
func (f *file) clear(c *claim.Contend) bool {
	summary := f.committed.Claims
	return !c.Minds(summary) || f.claims != nil && f.claimsSerial == summary.Serial && c.Clear(f.claims)
}

// gathering returns the batch that takes new writes, or nil. It needs f.mu.
func (f *file) gathering() *batch {
	if n := len(f.batches); n > 0 && !f.batches[n-1].sealed {
		return f.batches[n-1]
	}
	return nil
}

// shadows reports whether buffered writes change what a read of the range returns.
func (f *file) shadows(span metadata.Range) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.ContainsFunc(f.batches, func(b *batch) bool {
		return b.overlaps(span) || min(span.End(), b.end()) > f.committed.Size
	})
}

func (f *file) takeLoss() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	loss := f.loss
	f.loss = nil
	return loss
}
