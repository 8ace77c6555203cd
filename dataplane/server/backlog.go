package server

import (
	"slices"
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

	mu        sync.Mutex
	followers map[id.Node]*follower
	// unsettled counts the writes and the owed copies of each step of the switch.
	unsettled map[replication.Serial]int
}

type follower struct {
	late, lateBytes int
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

// begin returns how many copies a write waits for.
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

// divide sets aside the congested followers that a write can do without. If one has no room even for that, it wants them all.
func (b *backlog) divide(nodes []id.Node, wanted int) (now, spare []id.Node, _ int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, node := range nodes {
		switch f := b.of(node); {
		case len(f.queue) >= maxQueued:
			return nodes, nil, len(nodes)
		case f.congested() && len(nodes)-len(spare) > wanted:
			spare = append(spare, node)
		default:
			now = append(now, node)
		}
	}
	return now, spare, wanted
}

// addLate reports whether there is room for some copies to go on.
func (b *backlog) addLate(nodes []id.Node, size int, serial replication.Serial) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	// Writes that began before a follower was congested may take it past its bounds, but not far.
	if slices.ContainsFunc(nodes, func(n id.Node) bool { return b.of(n).late >= 4*maxLate || b.of(n).lateBytes >= 2*maxLateBytes }) {
		return false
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

func (s *Server) enqueue(node id.Node, q queued) {
	b := &s.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	f := b.of(node)
	b.count(q.serial, 1)
	f.queue = append(f.queue, q)
	if len(f.queue) == 1 {
		s.lateCopies.Go(func() {
			for more := true; more; more = s.offerQueued(node, f) {
				_ = chore.Sleep(s.life, queuePause) // Once it has ended, each offer fails at once.
			}
		})
	}
}

// offerQueued offers the oldest of a queue, and reports whether any are left. What fails is left to repair.
func (s *Server) offerQueued(node id.Node, f *follower) (more bool) {
	b := &s.backlog
	var entries []store.Entry
	b.mu.Lock()
	for size := 0; len(entries) < min(len(f.queue), offerObjects) && size < offerBytes; size += int(entries[len(entries)-1].Size) {
		entries = append(entries, f.queue[len(entries)].Entry)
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
