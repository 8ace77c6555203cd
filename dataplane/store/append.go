package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
)

var errStopped = errors.New("the object store has stopped")

// An object up to this size is copied after its header, to save a system call.
const joinLimit = 64 << 10

// appender adds records to the newest segment. Callers write their own records,
// one at a time. One goroutine syncs whatever they have written and indexes
// it, so the next records are written while the last are being synced.
type appender struct {
	store *Store
	limit int64 // a segment is closed once it is this long
	wake  chan struct{}

	// mu guards the fields below it, and a group until take has returned it. It is held while a record is written.
	mu      sync.Mutex
	next    segmentID
	open    *openSegment // nil until there is something to write
	groups  []*syncGroup // waiting for their sync, oldest first
	syncing *syncGroup
	stopped bool
}

// openSegment is a segment that is being written.
type openSegment struct {
	id     segmentID
	file   vfs.File
	salt   salt
	length int64 // guarded by appender.mu

	// Owned by the syncing goroutine.
	dirSynced bool  // its directory entry is synced
	failed    error // a sync has failed
}

// syncGroup is the records of one segment that share a sync.
type syncGroup struct {
	segment *openSegment
	records []record
	end     int64
	last    bool // the segment is closed after this group
	done    chan struct{}
	err     error
}

type record struct {
	name  id.Object
	at    location
	move  *move
	spare bool
}

// move marks a record as compaction's copy of another.
type move struct {
	original location
	sum      uint64 // of the sealed bytes that were read
}

func newAppender(s *Store, next segmentID) *appender {
	return &appender{
		store: s,
		limit: s.disk.Scale(128, 4<<20, 256<<20),
		wake:  make(chan struct{}, 1),
		next:  next,
	}
}

func (g *syncGroup) wait() error {
	<-g.done
	if errors.Is(g.err, syscall.ENOSPC) || errors.Is(g.err, syscall.EDQUOT) {
		return fmt.Errorf("%w: %w", object.ErrNoSpace, g.err)
	}
	return g.err
}

func failedSync(err error) *syncGroup {
	g := &syncGroup{done: make(chan struct{}), err: err}
	close(g.done)
	return g
}

// append writes a record, and returns the group that will make it durable.
func (a *appender) append(o object.Sealed, m *move) *syncGroup {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stopped {
		return failedSync(errStopped)
	}
	if a.open == nil {
		if err := a.create(); err != nil {
			return failedSync(err)
		}
	}
	at := location{a.open.id, a.open.length, uint32(o.Size)}
	if err := a.open.write(o); err != nil {
		a.closeOpen()
		return failedSync(fmt.Errorf("write %s: %w", a.store.segments.path(at.Segment), err))
	}
	g := a.currentGroup()
	g.records = append(g.records, record{o.ID, at, m, o.Spare})
	if a.open.length >= a.limit {
		a.closeOpen()
	}
	return g
}

// create starts the next segment. It needs a.mu.
func (a *appender) create() error {
	out := &openSegment{id: a.next, salt: salt(rand.Uint32()), length: int64(segmentHeaderSize)}
	var err error
	out.file, err = a.store.disk.FS.Create(a.store.segments.path(out.id), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	a.open = out
	a.next++
	if _, err := out.file.WriteAt(segmentHeader(out.salt), 0); err != nil {
		a.closeOpen()
		return err
	}
	return nil
}

// write counts a record's length even if it fails, as part of it may be on disk.
func (out *openSegment) write(o object.Sealed) error {
	offset := out.length
	body := o.Bytes
	out.length += int64(recordSize(o.Size))
	buf := buffer.Get(recordHeaderSize + min(len(body), joinLimit))
	defer buf.Release()
	head := recordHeader(buf.Bytes, out.salt, offset, o)
	if len(body) <= joinLimit {
		head = append(head, body...)
		body = nil
	}
	_, err := out.file.WriteAt(head, offset)
	if err == nil && body != nil {
		_, err = out.file.WriteAt(body, offset+int64(len(head)))
		startWriteback(out.file, offset, out.length-offset)
	}
	return err
}

// currentGroup returns the group that takes the open segment's next sync. It needs a.mu.
func (a *appender) currentGroup() *syncGroup {
	if len(a.groups) == 0 || a.groups[len(a.groups)-1].segment != a.open {
		a.groups = append(a.groups, &syncGroup{segment: a.open, done: make(chan struct{})})
		select {
		case a.wake <- struct{}{}:
		default:
		}
	}
	g := a.groups[len(a.groups)-1]
	g.end = a.open.length
	return g
}

// closeOpen has the open segment closed after its next sync. It needs a.mu.
func (a *appender) closeOpen() {
	a.currentGroup().last = true
	a.open = nil
}

// seal makes sure that a segment takes no more records, and waits until the
// index has all those that it has taken.
func (a *appender) seal(segment segmentID) {
	a.mu.Lock()
	if a.open != nil && a.open.id == segment {
		a.closeOpen()
	}
	last := a.syncing
	if len(a.groups) > 0 {
		last = a.groups[len(a.groups)-1]
	}
	a.mu.Unlock()
	if last != nil {
		<-last.done
	}
}

func (a *appender) current() segmentID {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.open == nil {
		return 0
	}
	return a.open.id
}
