package smb

import (
	"slices"
	"sync"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

const (
	maxWatchesPerSession = 4096
	// maxBacklog bounds the changes that wait for a watch's next request.
	maxBacklog = 64 << 10
)

// watch gathers a directory's changes from its first CHANGE_NOTIFY until it is closed.
type watch struct {
	stop func()

	// mu guards the fields below it.
	mu            sync.Mutex
	limit         int
	changes       entryList
	overflowed    bool
	deletePending bool
	// waiting are its requests, oldest first. Only the first is woken.
	waiting []chan struct{}
}

func (w *watch) note(notices []vfs.Notice) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, n := range notices {
		path := winname.SpellPath(n.Path)
		if n.Stream != "" {
			path = slices.Concat(path, packet.Wide(":"), winname.SpellStream(n.Stream))
		}
		switch {
		case n.Action == vfs.Doomed:
			w.deletePending = true
		case n.Action == vfs.Overflowed || w.overflowed || !w.changes.fits(12+len(path), w.limit):
			w.changes.Bytes = nil
			w.overflowed = true
		default:
			w.changes.begin()
			w.changes.U32(uint32(n.Action), uint32(len(path)))
			w.changes.Raw(path)
		}
	}
	w.wake()
}

// wake needs w.mu.
func (w *watch) wake() {
	if len(w.waiting) > 0 && len(w.waiting[0]) == 0 && (w.changes.Len() > 0 || w.overflowed || w.deletePending) {
		w.waiting[0] <- struct{}{}
	}
}

func (r *request) changeNotify() error {
	const watchTree = 1
	flags := r.in.U16()
	limit := r.in.U32()
	id := r.in.FileID()
	filter := r.in.U32()
	o, err := r.findFile(id, limit)
	switch {
	case err != nil:
		return err
	case o.kind != vfs.Directory:
		return packet.InvalidParameter
	case r.checkAccess(o, acl.ReadData) != nil:
		return packet.AccessDenied
	}
	wanted := &vfs.Watch{
		Share:     r.share.ID,
		Dir:       o.file.Inode,
		Recursive: flags&watchTree != 0,
		Aspects:   vfs.Aspects(filter),
		Cred:      r.who.Cred,
	}
	w, err := r.watchOf(o, wanted, int(limit))
	if err != nil {
		return err
	}
	turn := make(chan struct{}, 1)
	w.mu.Lock()
	w.waiting = append(w.waiting, turn)
	w.wake()
	w.mu.Unlock()
	defer w.leave(turn)
	if len(turn) == 0 {
		if !r.isLast() {
			return packet.InternalError // It would hold up the rest of its chain for ever (MS-SMB2, section 3.3.5.2.7).
		}
		r.beginWait()
	}
	select {
	case <-turn:
		return r.replyWithChanges(w, int(limit))
	case <-o.life.Done():
		r.setStatus(packet.NotifyCleanup)
		r.putPayload(nil)
		return nil
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
}

// watchOf returns the open's watch. Its first request starts that, and decides what it covers.
func (r *request) watchOf(o *open, wanted *vfs.Watch, limit int) (*watch, error) {
	o.stateful.Lock()
	defer o.stateful.Unlock()
	if o.watch != nil {
		return o.watch, nil
	}
	count := &r.session.watches
	if count.Add(1) > maxWatchesPerSession {
		count.Add(-1)
		return nil, packet.InsufficientResources
	}
	w := &watch{limit: min(limit, maxBacklog), changes: entryList{unit: 4}}
	wanted.Notify = w.note
	stop := r.server.fs.Watch(wanted)
	w.stop = func() {
		stop()
		count.Add(-1)
	}
	o.watch = w
	return w, nil
}

func (w *watch) leave(turn chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting = slices.DeleteFunc(w.waiting, func(other chan struct{}) bool { return other == turn })
	w.wake()
}

// replyWithChanges hands over the changes so far. If some were missed, it tells the client to list the directory again.
func (r *request) replyWithChanges(w *watch, limit int) error {
	w.mu.Lock()
	changes := w.changes.Bytes
	overflowed := w.overflowed || w.changes.Len() > limit
	doomed := w.deletePending
	w.changes.Bytes = nil
	w.overflowed = false
	w.deletePending = doomed && changes != nil
	w.mu.Unlock()
	if doomed && changes == nil {
		return packet.DeletePending
	}
	r.setStatus(packet.If(overflowed, packet.NotifyEnumDir))
	r.putPayload(packet.If(!overflowed, changes))
	return nil
}
