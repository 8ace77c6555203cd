package evict

import (
	"math"
	"slices"
)

// limitStep is how far one wrong eviction moves the limit, in entries.
const limitStep = 8

// wlfru has a stack for the entries seen once and one for those seen again.
//
// The first stack's limit grows with the evictions from it that prove wrong, and shrinks
// with those from the second. To count all evictions would hand the cache to any scan.
type wlfru[T any] struct {
	once, again     stack[T]
	limit, capacity int
}

func newWLFRU[T any](capacity int) *wlfru[T] {
	return &wlfru[T]{limit: capacity / 2, capacity: capacity}
}

func (w *wlfru[T]) Add(e *Entry[T]) {
	switch {
	case w.once.gone.take(e.Hash):
		w.limit = min(w.limit+limitStep*e.Size, w.capacity-w.capacity/4)
	case w.again.gone.take(e.Hash):
		w.limit = max(w.limit-limitStep*e.Size, w.capacity/8)
	default:
		w.once.push(e)
		return
	}
	w.again.push(e)
}

func (w *wlfru[T]) Touch(e *Entry[T]) {
	w.Remove(e)
	w.again.push(e)
}

func (*wlfru[T]) Remove(e *Entry[T]) { e.stack.remove(e) }

func (w *wlfru[T]) Evict() *Entry[T] {
	order := [...]*stack[T]{&w.once, &w.again}
	if w.once.size <= w.limit {
		slices.Reverse(order[:])
	}
	for _, s := range order {
		if e := s.pop(); e != nil {
			s.gone.add(e.Hash, w.once.count+w.again.count)
			return e
		}
	}
	return nil
}

// stack puts an entry in at a height in proportion to its cost, so that cheap ones reach
// the bottom sooner. Its floor rises in place of their sinking. Entries of about one cost
// share a queue, in which they are in order of height, so only the oldest of each compete.
type stack[T any] struct {
	lanes       []lane[T]
	floor       float64
	size, count int
	gone        ghosts
}

type lane[T any] struct {
	queue[T]
	exponent int
}

func (s *stack[T]) laneOf(e *Entry[T]) *lane[T] {
	_, exponent := math.Frexp(e.Cost)
	i := slices.IndexFunc(s.lanes, func(l lane[T]) bool { return l.exponent == exponent })
	if i < 0 {
		i = len(s.lanes)
		s.lanes = append(s.lanes, lane[T]{exponent: exponent})
	}
	return &s.lanes[i]
}

func (s *stack[T]) push(e *Entry[T]) {
	e.stack = s
	e.bottom = s.floor + e.Cost
	s.size += e.Size
	s.count++
	s.laneOf(e).Add(e)
}

func (s *stack[T]) remove(e *Entry[T]) {
	s.size -= e.Size
	s.count--
	s.laneOf(e).Remove(e)
}

func (s *stack[T]) pop() (lowest *Entry[T]) {
	for i := range s.lanes {
		if e := s.lanes[i].oldestUnpinned(); e != nil && (lowest == nil || e.bottom < lowest.bottom) {
			lowest = e
		}
	}
	if lowest != nil {
		s.remove(lowest)
		s.floor = max(s.floor, lowest.bottom)
	}
	return lowest
}

// ghosts are the hashes of the latest victims, in two generations.
type ghosts struct{ young, old map[uint64]bool }

func (g *ghosts) add(hash uint64, residents int) {
	if g.young == nil || len(g.young) > residents/2 {
		g.old = g.young
		g.young = map[uint64]bool{}
	}
	g.young[hash] = true
}

func (g *ghosts) take(hash uint64) bool {
	found := g.young[hash] || g.old[hash]
	delete(g.young, hash)
	delete(g.old, hash)
	return found
}
