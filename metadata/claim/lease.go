package claim

import (
	"strconv"
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
)

// BreakTimeout is how long a client has to answer a break, before it loses the whole lease.
const BreakTimeout = 35 * time.Second

// Caching is what a lease lets its client cache. The values are SMB's.
type Caching uint8

// The kinds of caching.
const (
	CacheReads Caching = 1 << iota
	CacheHandle
	CacheWrites
)

// Key names a lease. The opens that share one do not break each other.
type Key string

// Lease is a client's right to cache a file.
type Lease struct {
	Key Key
	// An Oplock belongs to one open, and has no handle caching without write caching.
	Oplock bool
	// Counted leases show their Epoch, which counts their changes, to the client.
	Counted bool
	Epoch   uint16
	State   Caching
	// Directory marks a lease on a listing. Parent is its client's lease on the directory
	// that has the file, which changes through the file's opens leave alone. Both need format 2.
	Directory bool
	Parent    ParentKey

	// While Breaking, Asked is the most that the client has been told it may keep. Needed is
	// the most that it may keep in the end, which can take a second break.
	Breaking      bool
	Asked, Needed Caching
	Deadline      Instant
	// Told is set once its head has passed on the break that has the number Serial.
	Told   bool
	Serial uint64
}

// Break is a message for the head of an open.
type Break struct {
	Holder Holder
	Open   Number
	Lease  Lease
	// Evicted means that the open has ended.
	Evicted bool
}

// holdsUpOpens reports whether a new open waits for a break that is under way, though it needs
// nothing that the lease has. No open waits for a client to forget a listing.
func (l *Lease) holdsUpOpens() bool { return l.Breaking && l.State != CacheReads && !l.Directory }

func (l *Lease) endBreak(state Caching) {
	l.State = state
	l.Breaking = false
	l.Asked, l.Needed = 0, 0
	l.Deadline = 0
	l.Told = false
}

// connected returns one of a lease's opens that is not parked, or nil.
func (t *Table) connected(key Key) *Open {
	return find(t.Opens, func(o *Open) bool { return o.Lease == key && o.Holder.Head != 0 })
}

// awaitedHolder returns a head whose client has yet to answer a break.
func (t *Table) awaitedHolder() Holder {
	for _, l := range t.Leases {
		if l.Breaking && t.connected(l.Key) != nil {
			return t.connected(l.Key).Holder
		}
	}
	return Holder{}
}

// untold returns the breaks that no head has yet passed on to its client.
func (t *Table) untold() (breaks []Break) {
	for _, l := range t.Leases {
		if !l.Breaking || l.Told {
			continue
		}
		if o := t.connected(l.Key); o != nil {
			breaks = append(breaks, Break{Holder: o.Holder, Open: o.Open, Lease: l})
		}
	}
	return breaks
}

// reduce starts to break a lease, if it has more than keep.
func (s *step) reduce(key Key, keep Caching) {
	l := s.Lease(key)
	if l == nil || l.State&^keep == 0 {
		return
	}
	keep &= l.State
	if l.Oplock {
		keep &= CacheReads
	}
	away := s.connected(key) == nil
	switch {
	case away && find(s.Opens, func(o *Open) bool { return o.Lease == key && o.Durability == Persistent }) == nil:
		s.forfeit(key)
	case away && l.State == CacheReads: // Its client learns of that when it comes back.
		l.Epoch++
		l.endBreak(0)
	case l.Breaking:
		l.Needed &= keep
	default:
		l.Epoch++
		s.ask(l, keep, keep)
	}
}

func (s *step) ask(l *Lease, asked, needed Caching) {
	l.Breaking = true
	l.Asked, l.Needed = asked, needed
	l.Deadline = s.after(BreakTimeout)
	l.Told = false
	l.Serial = s.Serial
}

// grant gives a new open what it may have of the lease that it asks for.
func (s *step) grant(asked Lease, open Number) Lease {
	if asked.Oplock {
		asked.Key = Key(strconv.Itoa(int(open)))
	}
	state := s.available(asked)
	l := s.Lease(asked.Key)
	switch {
	case asked.Key == "" || asked.Oplock && state == 0:
		return Lease{}
	case l == nil:
		if state != 0 || s.Format < wire.Format2 { // Only a grant is a change (MS-SMB2, section 3.3.5.9.11).
			asked.Epoch++
		}
		s.Leases = append(s.Leases, Lease{
			Key:       asked.Key,
			Oplock:    asked.Oplock,
			Counted:   asked.Counted,
			Epoch:     asked.Epoch,
			State:     state,
			Directory: asked.Directory,
			Parent:    asked.Parent,
		})
	case state == asked.State && state != l.State && state&l.State == l.State && !l.Breaking:
		l.State = state
		l.Epoch++
	}
	return *s.Lease(asked.Key)
}

// available returns as much of a lease as the other opens, leases and locks allow.
func (s *step) available(asked Lease) Caching {
	state := asked.State
	if find(s.Opens, func(o *Open) bool { return o.Lease != asked.Key && (!o.Passive || o.Lease != "") }) != nil ||
		find(s.Locks, func(l *Lock) bool { return l.Owner.Open == 0 }) != nil {
		state &^= CacheWrites
	}
	for _, other := range s.Leases {
		switch {
		case other.Key == asked.Key:
		case other.State&CacheWrites != 0, asked.Oplock && other.State&CacheHandle != 0:
			return 0
		case other.Oplock && other.State != 0:
			state &^= CacheHandle
		}
	}
	shared := state&CacheWrites == 0
	switch {
	case state&CacheReads == 0, shared && len(s.Locks) > 0:
		return 0
	case shared && asked.Oplock:
		return CacheReads
	}
	return state
}

// Told records that a break has been passed on. That ends the break of a lease that
// only caches reads, since its client sends no acknowledgement.
type Told struct {
	Lease  Key
	Serial uint64
}

func (a *Told) apply(s *step) Refusal {
	if l := s.Lease(a.Lease); l != nil && l.Breaking && l.Serial == a.Serial {
		l.Told = true
		if l.State == CacheReads {
			l.endBreak(0)
		}
	}
	return 0
}

// Acknowledge is a client's answer to a break.
type Acknowledge struct {
	Lease Key
	State Caching
}

func (a *Acknowledge) apply(s *step) Refusal {
	l := s.Lease(a.Lease)
	switch {
	case l == nil || !l.Breaking || l.State == CacheReads:
		return ErrNotBreaking
	case a.State&^l.Asked != 0:
		return ErrKeepsTooMuch
	case a.State&^l.Needed == 0:
		l.endBreak(a.State)
	case a.State == CacheReads:
		l.State = a.State
		s.ask(l, 0, 0)
	default: // Like Windows, take the reads last.
		l.State = a.State
		s.ask(l, l.Needed|CacheReads, l.Needed)
	}
	s.out.Lease = *s.Lease(a.Lease)
	return 0
}
