package server

import (
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	// Past either of these, a follower is sent no more data. It gets names, and fetches the objects when it can.
	maxLate, maxLateBytes = 64, 16 << 20
	// maxQueued bounds those names. Then writes wait for the follower again.
	maxQueued  = 1 << 16
	queuePause = 100 * time.Millisecond
	// behindAt is the backlog at which readers avoid a follower.
	behindAt = 8
)

// backlog is the copies that a primary owes, of writes that it has answered. It is only in memory.
type backlog struct {
	state func() *coordination.State

	// mu guards the fields below it, and each follower.
	mu        sync.Mutex
	followers map[id.Node]*follower
	// unsettled counts the writes in progress and the owed copies, by the serial of the replication
	// state under which they began. A change of that state waits for the older ones to drain.
	unsettled map[replication.Serial]int
}

// follower is what is owed to one other server.
type follower struct {
	late, lateBytes int      // copies that are still being sent
	queue           []queued // oldest first, with those that are being offered
}

type queued struct {
	store.Entry
	serial replication.Serial
}

func (f *follower) congested() bool { return f.late >= maxLate || f.lateBytes >= maxLateBytes }

// of needs b.mu.
func (b *backlog) of(node id.Node) *follower {
	if b.followers[node] == nil {
		b.followers[node] = new(follower)
	}
	return b.followers[node]
}

// count needs b.mu.
func (b *backlog) count(serial replication.Serial, change int) {
	b.unsettled[serial] += change
	if b.unsettled[serial] == 0 {
		delete(b.unsettled, serial)
	}
}

// begin counts a write until end, and returns how many of its copies it should wait for.
func (b *backlog) begin(copies int) (replication.Serial, int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	state := b.state()
	b.count(state.Replication.Serial, 1)
	return state.Replication.Serial, replication.Bound(state.Replication.Writes, state.Tuning.Replication, copies)
}

func (b *backlog) end(serial replication.Serial) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count(serial, -1)
}

// divide chooses the servers that a write is sent to now, skipping the congested ones that it can
// do without. If a server's queue of names is full, it skips none, and the write must wait for all.
func (b *backlog) divide(nodes []id.Node, wanted int) (now, skipped []id.Node, waitFor int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, node := range nodes {
		f := b.of(node)
		switch {
		case len(f.queue) >= maxQueued:
			return nodes, nil, len(nodes)
		case f.congested() && len(nodes)-len(skipped) > wanted:
			skipped = append(skipped, node)
		default:
			now = append(now, node)
		}
	}
	return now, skipped, wanted
}

// addLate counts copies that go on after their write has been answered. It reports false if a follower has no room for one.
func (b *backlog) addLate(nodes []id.Node, size int, serial replication.Serial) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	// Writes that began before a follower was congested may take it past its bounds, but not far.
	for _, node := range nodes {
		if f := b.of(node); f.late >= 4*maxLate || f.lateBytes >= 2*maxLateBytes {
			return false
		}
	}
	for _, node := range nodes {
		f := b.of(node)
		f.late++
		f.lateBytes += size
	}
	b.count(serial, len(nodes))
	return true
}

func (b *backlog) endLate(node id.Node, size int, serial replication.Serial) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f := b.of(node)
	f.late--
	f.lateBytes -= size
	b.count(serial, -1)
}

// enqueue queues the name of an object for a follower that was skipped. A queue has a goroutine until it is empty.
func (s *Server) enqueue(node id.Node, q queued) {
	b := &s.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	f := b.of(node)
	b.count(q.serial, 1)
	f.queue = append(f.queue, q)
	if len(f.queue) == 1 {
		s.lateCopies.Go(func() { s.drainQueue(node, f) })
	}
}

func (s *Server) drainQueue(node id.Node, f *follower) {
	for {
		_ = chore.Sleep(s.life, queuePause) // Once life has ended each offer fails at once, which empties the queue.
		more := s.offerQueued(node, f)
		if !more {
			return
		}
	}
}

// offerQueued offers the oldest of a queue, and reports whether any are left. What fails is left to repair.
func (s *Server) offerQueued(node id.Node, f *follower) (more bool) {
	b := &s.backlog
	var entries []store.Entry
	b.mu.Lock()
	size := 0
	for _, q := range f.queue {
		if len(entries) == offerObjects || size >= offerBytes {
			break
		}
		entries = append(entries, q.Entry)
		size += int(q.Size)
	}
	b.mu.Unlock()
	answer, _ := s.offer(schedule.With(s.life, schedule.Repair), s.Servers.Placement(), node, entries)
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, q := range f.queue[:len(entries)] {
		if i < len(answer) && answer[i] == undecided {
			f.queue = append(f.queue, q)
		} else {
			b.count(q.serial, -1)
		}
	}
	f.queue = f.queue[len(entries):]
	return len(f.queue) > 0
}

// Backlog returns how many copies this server owes, and its part of the node's report.
func (s *Server) Backlog() (owed int, report replication.Report) {
	b := &s.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	report.Settled = b.state().Replication.Serial
	for serial := range b.unsettled {
		report.Settled = min(report.Settled, serial)
	}
	for node, f := range b.followers {
		owed += f.late + len(f.queue)
		if f.congested() || f.late+len(f.queue) >= behindAt {
			report.Behind = append(report.Behind, node)
		}
	}
	return owed, report
}
