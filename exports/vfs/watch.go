package vfs

import (
	"slices"
	"sync"
	"sync/atomic"
)

// Notice is a change at or below a watched directory.
type Notice struct {
	Action Action
	Path   []string
	// Stream is the named stream of that file which has changed, if one has.
	Stream string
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

// Watch returns once every later change will be reported, until stop is called.
func (fs *FS) Watch(w *Watch) (stop func()) { return fs.notifier.watch(w) }

// watchTable holds the watches of this head's clients.
type watchTable struct {
	count atomic.Int32 // of all watches, so that a head with none takes no lock

	mu        sync.RWMutex // guards the maps
	byDir     map[Inode][]*Watch
	inShare   map[ShareID]int // counts watches
	recursive map[ShareID]int // counts those that are recursive
}

func newWatchTable() *watchTable {
	return &watchTable{
		byDir:     map[Inode][]*Watch{},
		inShare:   map[ShareID]int{},
		recursive: map[ShareID]int{},
	}
}

func (t *watchTable) empty() bool { return t.count.Load() == 0 }

func (t *watchTable) add(w *Watch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.tally(w, 1)
	t.byDir[w.Dir] = append(t.byDir[w.Dir], w)
}

func (t *watchTable) remove(w *Watch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.tally(w, -1)
	t.byDir[w.Dir] = slices.DeleteFunc(t.byDir[w.Dir], func(other *Watch) bool { return other == w })
	if len(t.byDir[w.Dir]) == 0 {
		delete(t.byDir, w.Dir)
	}
}

// tally needs t.mu.
func (t *watchTable) tally(w *Watch, delta int) {
	t.count.Add(int32(delta))
	t.inShare[w.Share] += delta
	if w.Recursive {
		t.recursive[w.Share] += delta
	}
}

// interest reports whether a share has any watch, and any recursive one.
func (t *watchTable) interest(share ShareID) (watched, recursively bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.inShare[share] > 0, t.recursive[share] > 0
}

// overflow tells every watch that it may have missed changes.
func (t *watchTable) overflow() {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, all := range t.byDir {
		for _, w := range all {
			w.Notify([]Notice{{Action: Overflowed}})
		}
	}
}

// match adds a notice for each watch that wants an event. The chain is the changed
// name and then the directories above it.
func (t *watchTable) match(e event, chain []Entry, stream string, notices map[*Watch][]Notice) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for depth := 1; depth < len(chain); depth++ {
		for _, w := range t.byDir[chain[depth].Inode] {
			if !w.wants(e, chain[1:depth]) {
				continue
			}
			notice := Notice{Action: e.Action, Stream: stream}
			for _, step := range slices.Backward(chain[:depth]) {
				notice.Path = append(notice.Path, step.Name)
			}
			notices[w] = append(notices[w], notice)
		}
	}
}

// wants reports whether the watch is told of an event, given the directories that lie between them.
func (w *Watch) wants(e event, between []Entry) bool {
	if len(between) > 0 && !w.Recursive {
		return false
	}
	if w.Aspects&e.Aspects == 0 && e.Action != Doomed {
		return false
	}
	if e.Dir != 0 && e.Aspects == renamedAspects && w.Aspects&FileName != 0 {
		return false
	}
	return !slices.ContainsFunc(between, func(dir Entry) bool { return !dir.Attr.Permits(&w.Cred, MayRead) })
}
