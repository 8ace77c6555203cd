package vfs

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// traceTimeout is how long a change waits to learn which watches it is below.
const traceTimeout = 2 * time.Second

// Notice is a change at or below a watched directory.
type Notice struct {
	Action Action
	Path   []string
}

// Watch asks for the changes in a directory, through any head and protocol.
type Watch struct {
	Share     ShareID
	Dir       Inode
	Recursive bool
	Aspects   Aspects
	// Cred is told of names only in directories that it may list.
	Cred Cred
	// Notify must not wait.
	Notify func([]Notice)
}

type watches struct {
	count atomic.Int32

	mu    sync.RWMutex
	byDir map[Inode][]*Watch
	// shares counts the watches in each, and deep the recursive ones.
	shares, deep map[ShareID]int
}

func (t *watches) edit(w *Watch, delta int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count.Add(int32(delta))
	t.shares[w.Share] += delta
	if w.Recursive {
		t.deep[w.Share] += delta
	}
	if delta > 0 {
		t.byDir[w.Dir] = append(t.byDir[w.Dir], w)
	} else if t.byDir[w.Dir] = slices.DeleteFunc(t.byDir[w.Dir], func(other *Watch) bool { return other == w }); len(t.byDir[w.Dir]) == 0 {
		delete(t.byDir, w.Dir)
	}
}

func (t *watches) interest(share ShareID) (some, deep bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.shares[share] > 0, t.deep[share] > 0
}

func (t *watches) overflow() {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, all := range t.byDir {
		for _, w := range all {
			w.Notify([]Notice{{Action: Overflowed}})
		}
	}
}

// Watch returns once every later change will be reported, until stop is called.
func (fs *FS) Watch(w *Watch) (stop func()) {
	fs.watches.edit(w, 1)
	for _, ready := range fs.followAll(false) {
		<-ready
	}
	return func() { fs.watches.edit(w, -1) }
}

// dispatch gives each watch its notices together, so that the halves of a rename stay so.
func (fs *FS) dispatch(events []event) {
	notices, traced := map[*Watch][]Notice{}, map[Inode][]Entry{}
	for _, e := range events {
		some, deep := fs.watches.interest(e.Share)
		if !some {
			continue
		}
		chain := []Entry{{Inode: cmp.Or(e.Dir, e.Inode)}}
		if e.Action != Doomed && (deep || e.Dir == 0 || e.Hidden) {
			chain = fs.trace(chain[0].Inode, traced)
		}
		if e.Dir != 0 || e.Action == Doomed {
			chain = append([]Entry{{Name: e.Name}}, chain...)
		}
		if e.Hidden && len(chain) > 2 { // It is a change to the stream's file.
			chain, e.Action, e.Aspects = chain[2:], Modified, StreamName|StreamSize|StreamData
		}
		fs.watches.match(e, chain, notices)
	}
	for w, all := range notices {
		w.Notify(all)
	}
}

// trace returns an inode and the directories above it, or only the inode if it has gone.
func (fs *FS) trace(ino Inode, known map[Inode][]Entry) []Entry {
	if known[ino] == nil {
		ctx, cancel := context.WithTimeout(fs.life, traceTimeout)
		defer cancel()
		chain, err := fs.meta.Ancestry(ctx, ino)
		known[ino] = chain
		if err != nil {
			known[ino] = []Entry{{Inode: ino}}
		}
		if err != nil && !errors.Is(err, ErrStale) {
			fs.watches.overflow()
		}
	}
	return known[ino]
}

// match takes a changed name and then the directories above it.
func (t *watches) match(e event, chain []Entry, notices map[*Watch][]Notice) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for depth := 1; depth < len(chain); depth++ {
		for _, w := range t.byDir[chain[depth].Inode] {
			hidden := slices.ContainsFunc(chain[1:depth], func(dir Entry) bool { return !dir.Attr.Permits(&w.Cred, MayRead) })
			if depth > 1 && !w.Recursive || hidden || w.Aspects&e.Aspects == 0 && e.Action != Doomed {
				continue
			}
			notice := Notice{Action: e.Action}
			for _, step := range slices.Backward(chain[:depth]) {
				notice.Path = append(notice.Path, step.Name)
			}
			notices[w] = append(notices[w], notice)
		}
	}
}
