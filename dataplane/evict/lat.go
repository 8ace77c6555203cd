package evict

import "math/rand/v2"

// latSample is how many entries an eviction compares.
const latSample = 16

// lat evicts the entry with the least accesses, over the time since it entered, times its cost.
type lat[T any] struct {
	entries []*Entry[T]
	now     uint64
	random  *rand.Rand
}

func newLAT[T any]() *lat[T] { return &lat[T]{random: rand.New(rand.NewPCG(1, 1))} }

// instant is the shortest time over which a rate means anything. Without it a
// burst would pass for popularity, and so would having only just entered.
func (l *lat[T]) instant() uint64 { return uint64(len(l.entries)/4 + 1) }

func (l *lat[T]) Add(e *Entry[T]) {
	l.now++
	e.place = len(l.entries)
	e.accesses = 1
	e.entered = l.now
	e.counted = l.now
	l.entries = append(l.entries, e)
}

func (l *lat[T]) Touch(e *Entry[T]) {
	l.now++
	if l.now-e.counted >= l.instant() {
		e.accesses++
		e.counted = l.now
	}
}

func (l *lat[T]) Remove(e *Entry[T]) {
	last := len(l.entries) - 1
	moved := l.entries[last]
	moved.place = e.place
	l.entries[e.place] = moved
	l.entries[last] = nil
	l.entries = l.entries[:last]
}

func (l *lat[T]) value(e *Entry[T]) float64 {
	return float64(e.accesses) / float64(l.now-e.entered+l.instant()) * e.Cost
}

func (l *lat[T]) Evict() (victim *Entry[T]) {
	for i := range min(latSample, len(l.entries)) {
		if len(l.entries) > latSample {
			i = l.random.IntN(len(l.entries))
		}
		if e := l.entries[i]; e.Pins == 0 && (victim == nil || l.value(e) < l.value(victim)) {
			victim = e
		}
	}
	if victim != nil {
		l.Remove(victim)
	}
	return victim
}
