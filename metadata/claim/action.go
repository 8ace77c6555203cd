package claim

import (
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
)

// Action is one change to a table.
type Action interface {
	wire.Message
	apply(*step) Refusal
}

// World is what an action knows besides the table.
type World struct {
	Now    Instant
	Caller Holder
	// Runs reports whether a holder is still attached.
	Runs func(Holder) bool
	// Serial is that of the table's summary.
	Serial uint64
	// Links is how many names the file has.
	Links uint32
	// Format is the one whose rules apply.
	Format wire.Format
}

// Refusal is why an action did not happen. It may still have begun to break leases.
type Refusal uint8

// The refusals.
const (
	ErrShared Refusal = iota + 1
	ErrLocked
	ErrNotLocked
	ErrDoomed
	ErrTooMany
	ErrClosed
	ErrConnected
	ErrNotBreaking
	ErrKeepsTooMuch
	// ErrUntold means that it may go ahead once Outcome.Breaks are passed on.
	ErrUntold
	// ErrBreaking means that it has to wait for a client.
	ErrBreaking
)

// Passing reports whether the refusal is temporary, so that the head should try again by itself.
func (r Refusal) Passing() bool { return r == ErrUntold || r == ErrBreaking }

func (r Refusal) Error() string {
	return [...]string{
		0:               "no refusal",
		ErrShared:       "another client has the file open",
		ErrLocked:       "the range is locked",
		ErrNotLocked:    "the range is not locked",
		ErrDoomed:       "the file is being deleted",
		ErrTooMany:      "too many opens or locks",
		ErrClosed:       "the file is not open",
		ErrConnected:    "the open is still in use",
		ErrNotBreaking:  "the lease is not being broken",
		ErrKeepsTooMuch: "the lease must give up more",
		ErrUntold:       "a lease's client is still to be told",
		ErrBreaking:     "a lease is being broken",
		ErrBreaking + 1: "an unknown refusal",
	}[min(r, ErrBreaking+1)]
}

// Outcome is what came of an action.
type Outcome struct {
	Refusal Refusal
	// Open and Lease are those that it was about.
	Open  Open
	Lease Lease
	// Blocker is the head of what was in the way, and Conflict the lock if it was one.
	Blocker  Holder
	Conflict Lock
	// Breaks are for the caller to pass on.
	Breaks []Break
	// Bury is a name that the caller should now remove, because it is doomed and its last open has closed.
	Bury Name
}

// step is one action being applied to a table.
type step struct {
	*Table
	World
	out Outcome
}

// Apply carries out an action, after dropping whatever has expired or lost its head.
func (t *Table) Apply(w World, a Action) Outcome {
	s := step{Table: t, World: w}
	s.tidy()
	s.out.Refusal = a.apply(&s)
	if _, telling := a.(*Told); !telling {
		s.out.Breaks = append(s.out.Breaks, t.untold()...)
	}
	if s.out.Refusal == ErrBreaking {
		s.out.Blocker = t.awaitedHolder()
	}
	s.out.Bury = s.nextDue()
	return s.out
}

func (s *step) after(d time.Duration) Instant { return s.Now + Instant(d.Milliseconds()) }

// expired reports whether a deadline has passed. It first limits the deadline to one
// term from now, in case the clock that set it was ahead.
func (s *step) expired(deadline *Instant, term time.Duration) bool {
	*deadline = min(*deadline, s.after(term))
	return s.Now > *deadline
}

func (s *step) tidy() {
	for i := range s.Leases {
		if l := &s.Leases[i]; l.Breaking && s.lapses(l) && s.expired(&l.Deadline, BreakTimeout) {
			l.endBreak(0)
		}
	}
	s.Locks = slices.DeleteFunc(s.Locks, func(l Lock) bool { return l.Holder.Head != 0 && !s.Runs(l.Holder) })
	s.closeIf(func(o *Open) bool {
		if o.Holder.Head != 0 && !s.Runs(o.Holder) {
			return o.Dirty || !s.park(o)
		}
		return o.Expires != 0 && s.expired(&o.Expires, o.Timeout)
	})
}

// Tidy only drops what has expired or lost its head, as every action does first.
type Tidy struct{}

func (*Tidy) apply(*step) Refusal { return 0 }

// Restricts reports whether an action can add to what a head must check before it buffers a write.
func Restricts(a Action) bool {
	switch a := a.(type) {
	case *Opening, *Resume, *LockRanges:
		return true
	case *Posix:
		return a.Verb == Take || a.Verb == Offer
	}
	return false
}
