package pool

const (
	sharedSlots      = 64
	maxBorrowedSlots = 15
)

// Slot is a call's right to a large buffer. Zero is none.
type Slot uint8

const (
	ownSlot Slot = iota + 1
	borrowedSlot
)

// Reserve is the slots that the connections of a server share.
type Reserve chan struct{}

// NewReserve returns a full reserve.
func NewReserve() Reserve { return make(Reserve, sharedSlots) }

// Slots are one connection's. It has one of its own and may borrow more, so
// clients that stall cannot starve the others.
type Slots struct {
	own, borrowed chan struct{}
	reserve       Reserve
}

// Slots returns those of a new connection.
func (r Reserve) Slots() Slots {
	return Slots{make(chan struct{}, 1), make(chan struct{}, maxBorrowedSlots), r}
}

// Take waits for a slot.
func (s Slots) Take() Slot {
	select {
	case s.own <- struct{}{}:
		return ownSlot
	case s.borrowed <- struct{}{}:
	}
	select {
	case s.own <- struct{}{}:
		<-s.borrowed
		return ownSlot
	case s.reserve <- struct{}{}:
		return borrowedSlot
	}
}

// Return gives back a slot, if it is one.
func (s Slots) Return(slot Slot) {
	switch slot {
	case ownSlot:
		<-s.own
	case borrowedSlot:
		<-s.reserve
		<-s.borrowed
	}
}
