package pool

import "sync/atomic"

// Slot is the right to hold something of which a server has only so many. Zero is none.
type Slot uint8

const (
	ownSlot Slot = iota + 1
	borrowedSlot
)

type semaphore chan struct{}

func (s semaphore) try() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

// Slots are one connection's. It can borrow from a stock that is first come,
// first served. It also has one slot of its own, for which it competes with
// other connections only on equal terms, so that the greedy cannot starve it.
type Slots struct {
	held, stock semaphore
	// own is what its own slot takes, from the narrowest to the widest.
	own []semaphore
	// starved counts the connections of the server that wait for their own slot.
	starved *atomic.Int32
}

// Take waits for a slot.
func (s *Slots) Take() Slot {
	s.held <- struct{}{}
	for i, step := range s.own {
		if !s.climb(step, i > 0) {
			release(s.own[:i])
			return borrowedSlot
		}
	}
	return ownSlot
}

// Borrow returns a slot from the stock if that takes no waiting, and otherwise none.
func (s *Slots) Borrow() Slot {
	if !s.held.try() {
		return 0
	}
	if !s.stock.try() {
		<-s.held
		return 0
	}
	return borrowedSlot
}

// climb takes a step, unless it can borrow a slot first.
func (s *Slots) climb(step semaphore, hasNone bool) bool {
	if step.try() {
		return true
	}
	if hasNone {
		s.starved.Add(1)
		defer s.starved.Add(-1)
	}
	select {
	case step <- struct{}{}:
		return true
	case s.stock <- struct{}{}:
		return false
	}
}

// Return gives back a slot, if it is one.
func (s *Slots) Return(slot Slot) {
	switch slot {
	case 0:
		return
	case ownSlot:
		release(s.own)
	case borrowedSlot:
		<-s.stock
	}
	<-s.held
}

// Idle reports whether the connection has no slot, and waits for none.
func (s *Slots) Idle() bool { return len(s.held) == 0 }

// Drain waits until every slot is back. None may be taken afterwards.
func (s *Slots) Drain() {
	for range cap(s.held) {
		s.held <- struct{}{}
	}
}

func release(steps []semaphore) {
	for _, step := range steps {
		<-step
	}
}
