package claim

import (
	"cmp"
	"slices"
)

// Range is a run of bytes that may be empty, and may reach the end of 64 bits.
type Range struct{ Offset, Length uint64 }

func (r Range) last() uint64 { return r.Offset + r.Length - 1 }

// Valid reports whether the range does not wrap.
func (r Range) Valid() bool { return r.Length == 0 || r.last() >= r.Offset }

// overlaps counts an empty range that lies strictly inside the other, as Windows does.
func (r Range) overlaps(other Range) bool {
	return r != Range{} && other != Range{} && r.Offset <= other.last() && other.Offset <= r.last()
}

// Lock is a byte-range lock.
type Lock struct {
	Owner     Owner
	Range     Range
	Exclusive bool
	// Offered locks were taken for a client that was waiting, and has yet to accept.
	Offered bool
	// Boot counts the restarts of an NFS client.
	Boot uint32
	// Holder is set for a lock that ends with its head, because its client is that head.
	Holder Holder
}

func (s *step) blockedBy(l *Lock) Refusal {
	s.out.Conflict, s.out.Blocker = *l, l.Holder
	if l.Owner.Open != 0 {
		s.out.Blocker = s.Table.Open(l.Owner.Open).Holder
	}
	return ErrLocked
}

// Sequence numbers an open's lock calls, in 64 buckets (MS-SMB2, section 3.3.5.14). Bucket zero is none.
type Sequence struct{ Bucket, Number uint8 }

// SequenceBuckets is the last bucket.
const SequenceBuckets = 64

// once carries out a call of an open, unless it is one that has been carried out.
func (s *step) once(number Number, sequence Sequence, do func(Owner) Refusal) Refusal {
	o := s.held(number)
	if o == nil {
		return ErrClosed
	}
	if sequence.Bucket == 0 || sequence.Bucket > SequenceBuckets {
		return do(o.Owner)
	}
	seen := make([]byte, SequenceBuckets)
	bucket := &seen[sequence.Bucket-1]
	copy(seen, o.Sequences)
	if *bucket == sequence.Number+1 {
		return 0
	}
	refusal := do(o.Owner)
	*bucket = 0
	if refusal == 0 {
		*bucket = sequence.Number + 1
	}
	s.held(number).Sequences = string(seen)
	return refusal
}

// LockRanges takes all of some locks or none, by the rules of Windows: they stack, and never merge.
type LockRanges struct {
	Open     Number
	Sequence Sequence
	Locks    []Lock
}

func (a *LockRanges) apply(s *step) Refusal {
	return s.once(a.Open, a.Sequence, func(owner Owner) Refusal {
		if len(s.Locks)+len(a.Locks) > MaxLocks {
			return ErrTooMany
		}
		wanted := make([]Lock, len(a.Locks))
		for i, l := range a.Locks {
			conflicts := func(held *Lock) bool {
				return held.Range.overlaps(l.Range) && (l.Exclusive || held.Exclusive && held.Owner != owner)
			}
			if held := cmp.Or(find(s.Locks, conflicts), find(wanted[:i], conflicts)); held != nil {
				return s.blockedBy(held)
			}
			wanted[i] = Lock{Owner: owner, Range: l.Range, Exclusive: l.Exclusive}
		}
		refusal := (&Contend{Open: a.Open, Intent: Resizing}).apply(s)
		if refusal == 0 {
			s.Locks = append(s.Locks, wanted...)
		}
		return refusal
	})
}

// UnlockRanges gives up locks in turn, and stops at one that is not held exactly so.
type UnlockRanges struct {
	Open     Number
	Sequence Sequence
	Ranges   []Range
}

func (a *UnlockRanges) apply(s *step) Refusal {
	return s.once(a.Open, a.Sequence, func(owner Owner) Refusal {
		for _, r := range a.Ranges {
			i := slices.Index(s.Locks, Lock{Owner: owner, Range: r, Exclusive: true})
			if i < 0 {
				i = slices.Index(s.Locks, Lock{Owner: owner, Range: r})
			}
			if i < 0 {
				return ErrNotLocked
			}
			s.Locks = slices.Delete(s.Locks, i, i+1)
		}
		return 0
	})
}

// Verb is what to do with a POSIX lock.
type Verb uint8

// The verbs. An offer stands apart from its owner's other locks, so that
// withdrawing it can never take away one that the client believes it has.
const (
	Test Verb = iota + 1
	Take
	Release
	Offer
	Accept
	Withdraw
)

// Posix is a call on a lock that replaces, splits and merges with its owner's others.
type Posix struct {
	Verb Verb
	Lock Lock
}

func (a *Posix) apply(s *step) Refusal {
	l := a.Lock
	offer := a.Lock
	offer.Offered = true
	switch a.Verb {
	case Release:
		l.Exclusive = false
		return s.replace(l, false)
	case Withdraw:
		s.Locks = slices.DeleteFunc(s.Locks, func(held Lock) bool {
			return held.Offered && held.Owner == l.Owner && held.Range == l.Range
		})
		return 0
	case Accept:
		if !slices.Contains(s.Locks, offer) {
			return 0
		}
		return s.replace(l, true)
	default:
	}
	if refusal := a.makeWay(s); refusal != 0 {
		return refusal
	}
	switch {
	case a.Verb == Test:
	case a.Verb == Take:
		return s.replace(l, true)
	case len(s.Locks) >= MaxLocks:
		return ErrTooMany
	case !slices.Contains(s.Locks, offer):
		s.Locks = append(s.Locks, offer)
	}
	return 0
}

func (a *Posix) makeWay(s *step) Refusal {
	l := a.Lock
	everyone := func(*Lease) bool { return true }
	if l.Boot != 0 { // Drop the locks from before the client's last restart, whose notification may have been lost.
		s.Locks = slices.DeleteFunc(s.Locks, func(held Lock) bool {
			return held.Owner.Host == l.Owner.Host && held.Owner.Client == l.Owner.Client && held.Boot != 0 && held.Boot < l.Boot
		})
	}
	// A client that caches writes may hold locks that it has not sent, so that lease is broken first.
	if refusal := s.breakLeases(demands[Looking], everyone); refusal != 0 {
		return refusal
	}
	conflicts := func(held *Lock) bool {
		return held.Owner != l.Owner && held.Range.overlaps(l.Range) && (held.Exclusive || l.Exclusive)
	}
	if held := find(s.Locks, conflicts); held != nil {
		return s.blockedBy(held)
	}
	if a.Verb == Test {
		return 0
	}
	return s.breakLeases(demands[Writing], everyone)
}

// replace takes l's range out of its owner's locks, and then adds l if held is set.
func (s *step) replace(l Lock, held bool) Refusal {
	locks := make([]Lock, 0, len(s.Locks)+2)
	first, last := l.Range.Offset, l.Range.last()
	for _, old := range s.Locks {
		touches := old.Range.overlaps(l.Range) ||
			old.Range.last()+1 == first && first > 0 ||
			last+1 == old.Range.Offset && last+1 > 0
		switch {
		case old.Owner != l.Owner || !touches:
			locks = append(locks, old)
		case held && old.Exclusive == l.Exclusive && !old.Offered:
			start := min(l.Range.Offset, old.Range.Offset)
			l.Range = Range{start, max(l.Range.last(), old.Range.last()) - start + 1}
		default:
			before, after := old, old
			before.Range.Length = min(old.Range.Length, first-old.Range.Offset)
			if old.Range.Offset < first {
				locks = append(locks, before)
			}
			after.Range = Range{last + 1, old.Range.last() - last}
			if old.Range.last() > last {
				locks = append(locks, after)
			}
		}
	}
	if held {
		locks = append(locks, l)
	}
	if len(locks) > MaxLocks {
		return ErrTooMany
	}
	s.Locks = locks
	return 0
}
