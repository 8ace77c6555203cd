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

// Slots are one connection's. It can borrow shared slots, which are first come, first
// served. It also has one slot of its own. Each connection has at most one request in
// line for such a slot, so a greedy one cannot starve the others.
type Slots struct {
	held   semaphore // bounds all of this connection's
	shared semaphore
	// own is the limits that its own slot counts against: the connection's, and then any wider ones.
	own []semaphore
	// starved counts the connections of the server that wait for their own slot.
	starved *atomic.Int32
}

// Take waits for a slot.
func (s *Slots) Take() Slot {
	s.held <- struct{}{}
	for i, limit := range s.own {
		// Past the first limit, the connection is known not to hold its own slot.
		borrowed := s.takeOrBorrow(limit, i > 0)
		if borrowed {
			release(s.own[:i])
			return borrowedSlot
		}
	}
	return ownSlot
}

// Borrow returns a shared slot if that takes no waiting, and otherwise none.
func (s *Slots) Borrow() Slot {
	if !s.held.try() {
		return 0
	}
	if !s.shared.try() {
		<-s.held
		return 0
	}
	return borrowedSlot
}

// takeOrBorrow waits for room under a limit or for a shared slot, and takes whichever comes first.
func (s *Slots) takeOrBorrow(limit semaphore, starved bool) (borrowed bool) {
	if limit.try() {
		return false
	}
	if starved {
		s.starved.Add(1)
		defer s.starved.Add(-1)
	}
	select {
	case limit <- struct{}{}:
		return false
	case s.shared <- struct{}{}:
		return true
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
		<-s.shared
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

func release(limits []semaphore) {
	for _, limit := range limits {
		<-limit
	}
}
