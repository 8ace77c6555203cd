package schedule

import (
	"math"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane/object"
)

const (
	// seekBytes is what a disk moves in the time that it spends on any request.
	seekBytes = 256 << 10
	// slotBytes take one place of the disk's depth. Small writes share a sync, so they share a place.
	slotBytes, writesPerSlot = 1 << 20, 16
	maxSlots                 = object.MaxSize / slotBytes
	// maxTaskWaiting is how many requests of one task may wait before the next is refused.
	maxTaskWaiting = 8
	// clientMemory is how long after a client's request another is expected.
	clientMemory = time.Second
	// A background request has this many of a client's deadlines.
	backgroundDeadlines = 100
)

// Work is what a request asks of the disk.
type Work struct {
	Bytes int
	Write bool
}

type request struct {
	purpose Purpose
	arrived time.Time
	// value is its reward for its expected service time.
	reward, value, slots float64
	start                chan struct{}
}

func newRequest(s *tuning.Scheduler, now time.Time, p Purpose, w Work) *request {
	r := &request{purpose: p, arrived: now, reward: p.reward(s, w.Bytes), slots: max(float64(w.Bytes)/slotBytes, 1)}
	if w.Write {
		r.slots = max(float64(w.Bytes)/slotBytes, 1.0/writesPerSlot)
	}
	switch {
	case s.Mode == tuning.ByReward:
		r.value = r.reward / float64(w.Bytes+seekBytes)
	case s.Mode == tuning.BackgroundFirst && p.Background():
		r.value = 1
	}
	return r
}

func (r *request) overdue(s *tuning.Scheduler, now time.Time) bool {
	return now.Sub(r.arrived) > s.Deadline
}

// queue decides which request runs next.
type queue struct {
	waiting []*request // oldest first
	running int
	busy    float64 // slots
	// owed is the slots that are due to overdue requests. Each request that starts adds the floor's share of its own.
	owed float64
	// turns counts the requests that were started, and lastTurn has that count for each purpose's latest.
	turns    uint64
	lastTurn [purposes]uint64
	// expected is the value of the next client request, and lastClient when the last one came.
	expected   float64
	lastClient time.Time
}

// submit reports whether the request is taken.
func (q *queue) submit(s *tuning.Scheduler, r *request) bool {
	switch {
	case r.purpose == Hedge:
		if q.busy >= float64(s.Depth) { // More load would only make a saturated cluster slower.
			return false
		}
	case !r.purpose.Background():
		// A moving average, which gives the newest value more weight the more it differs.
		change := math.Abs(r.value-q.expected) / max(r.value, q.expected, math.SmallestNonzeroFloat64)
		q.expected += (0.1 + 0.4*change) * (r.value - q.expected)
		q.lastClient = r.arrived
	case s.Mode == tuning.ByReward && q.count(r.purpose) >= maxTaskWaiting:
		return false
	}
	q.waiting = append(q.waiting, r)
	return true
}

func (q *queue) count(p Purpose) (n int) {
	for _, r := range q.waiting {
		if r.purpose == p {
			n++
		}
	}
	return n
}

// next returns a request to start, or nil until another finishes or comes.
func (q *queue) next(s *tuning.Scheduler, now time.Time) (chosen *request) {
	if len(q.waiting) == 0 || q.busy >= float64(s.Depth) {
		return nil
	}
	starved := q.starved(s, now)
	if starved != nil && q.owed >= starved.slots {
		chosen = starved
		q.owed -= starved.slots
	} else {
		chosen = q.best(s, now)
		if chosen == nil {
			return nil
		}
		// An overdue request of the low class has no reward left to lose, so it takes turns with the background.
		if starved != nil && chosen.purpose == Low && chosen.overdue(s, now) {
			chosen = starved
		}
	}
	q.withdraw(chosen)
	q.turns++
	q.lastTurn[chosen.purpose] = q.turns
	q.running++
	q.busy += chosen.slots
	q.owed = min(q.owed+s.Floor*chosen.slots, maxSlots)
	return chosen
}

// starved returns the oldest overdue request of the purpose that has gone longest without a turn.
// By age alone, a class with a backlog would take the whole floor from a task that has a few requests out.
func (q *queue) starved(s *tuning.Scheduler, now time.Time) (starved *request) {
	if s.Mode != tuning.ByReward {
		return nil
	}
	for _, r := range q.waiting {
		if !r.overdue(s, now) {
			break
		}
		if starved == nil || q.lastTurn[r.purpose] < q.lastTurn[starved.purpose] {
			starved = r
		}
	}
	return starved
}

// best returns the most valuable request. While clients are active, background work
// that is worth less than their next request may use only a quarter of the disk.
func (q *queue) best(s *tuning.Scheduler, now time.Time) (best *request) {
	holdsBack := s.Mode == tuning.ByReward && q.busy >= float64(s.Depth)/4 && now.Sub(q.lastClient) < clientMemory
	for _, r := range q.waiting {
		if holdsBack && r.purpose.Background() && r.value < q.expected {
			continue
		}
		if best == nil || r.value > best.value {
			best = r
		}
	}
	return best
}

// withdraw reports whether the request was still waiting.
func (q *queue) withdraw(r *request) bool {
	i := slices.Index(q.waiting, r)
	if i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
	return i >= 0
}

// finish returns the reward that the request has lost by being late.
func (q *queue) finish(s *tuning.Scheduler, now time.Time, r *request) (lost float64) {
	q.running--
	q.busy -= r.slots
	if q.running == 0 {
		q.busy = 0 // This clears the errors of rounding.
	}
	took := now.Sub(r.arrived)
	if took > s.Deadline && (!r.purpose.Background() || took > backgroundDeadlines*s.Deadline) {
		return r.reward
	}
	return 0
}
