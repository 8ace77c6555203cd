package claim

import (
	"cmp"
	"slices"
)

// Intent is what a call is about to do to a file.
type Intent uint8

// The intents.
const (
	Looking Intent = iota + 1 // at its attributes
	Reading
	Writing
	Resizing
	Moving
	Removing
	// Replacing is Removing for a Windows client, which replaces no file that is open.
	Replacing
	// Adding is for the directory that a Windows client moves a name into.
	Adding
	// Overwriting is the Resizing that is part of an open.
	Overwriting
)

// demand is what an intent needs of the others.
type demand struct {
	// keep is the most that their leases may keep. The call waits until they have given up awaited.
	keep, awaited Caching
	// For a call without an open, these stand in for the open's.
	uses, denies Use
}

var demands = map[Intent]demand{
	Looking:     {keep: CacheReads | CacheHandle, awaited: CacheWrites},
	Reading:     {keep: CacheReads | CacheHandle, awaited: CacheWrites, uses: Read},
	Writing:     {awaited: CacheWrites, uses: Write},
	Resizing:    {awaited: CacheWrites, uses: Write},
	Overwriting: {awaited: CacheWrites, uses: Write},
	Moving:      {keep: CacheReads | CacheWrites, awaited: CacheHandle, uses: Delete},
	Removing:    {awaited: CacheHandle | CacheWrites, uses: Delete},
	Replacing:   {keep: CacheReads | CacheWrites, awaited: CacheHandle, uses: Delete, denies: Read | Write | Delete},
	Adding:      {keep: CacheReads | CacheWrites | CacheHandle, uses: Write, denies: Delete},
}

// Contend clears the way for a call, which is made through an open unless that is zero.
type Contend struct {
	Open   Number
	Intent Intent
	// Stateful calls are Windows clients', which byte-range locks bind.
	Stateful bool
	Range    Range
}

// Minds reports whether a table with a summary could be in the call's way.
func (a *Contend) Minds(s Summary) bool {
	switch {
	case a.Intent == Looking:
		return s.Has(WritesCached)
	case a.Intent == Reading && a.Stateful:
		return s.Has(Locked)
	case a.Intent == Reading:
		return s.Has(WritesCached | ReadsDenied)
	case a.Intent == Writing && a.Stateful:
		return s.Has(Locked | Cached)
	case a.Intent == Writing || a.Intent == Resizing || a.Intent == Overwriting:
		return s.Has(Cached | WritesDenied)
	}
	return s.Has(Any)
}

// Clear reports whether the call may go ahead with the table as it is.
func (a *Contend) Clear(t *Table) bool {
	d := demands[a.Intent]
	inTheWay := func(l *Lease) bool {
		underWay := l.Breaking && (l.Told || t.connected(l.Key) == nil) && l.Needed&^d.keep == 0 && l.State&d.awaited == 0
		return a.disturbs(t, l) && l.State&^d.keep != 0 && !underWay
	}
	return a.lockInTheWay(t) == nil && a.openInTheWay(t) == nil && find(t.Leases, inTheWay) == nil
}

func (a *Contend) lockInTheWay(t *Table) *Lock {
	if !a.Stateful || a.Intent != Reading && a.Intent != Writing || a.Range.Length == 0 {
		return nil
	}
	return find(t.Locks, func(l *Lock) bool {
		own := a.Open != 0 && l.Owner.Open == a.Open
		return l.Range.overlaps(a.Range) && (l.Exclusive && !own || !l.Exclusive && a.Intent == Writing)
	})
}

// openInTheWay leaves out NLM share reservations, because their clients' own calls cannot be told from others'.
func (a *Contend) openInTheWay(t *Table) *Open {
	if a.Open != 0 {
		return nil // Share modes were checked when it was opened.
	}
	d := demands[a.Intent]
	return t.conflict(d.uses, d.denies, func(o *Open) bool { return o.Host == "" })
}

func (a *Contend) disturbs(t *Table, l *Lease) bool {
	own := t.Open(a.Open)
	switch {
	case own == nil:
		return true
	case a.Intent == Moving:
		return l.Key != own.Lease && !l.Oplock
	default: // A shared oplock is broken even by its own open.
		return l.Key != own.Lease || l.Oplock && l.State == CacheReads && a.Intent != Overwriting
	}
}

func (a *Contend) apply(s *step) Refusal {
	if a.Open != 0 && s.held(a.Open) == nil {
		return ErrClosed
	}
	if l := a.lockInTheWay(s.Table); l != nil {
		return s.blockedBy(l)
	}
	d := demands[a.Intent]
	opens := len(s.Opens)
	denier := a.openInTheWay(s.Table)
	if denier != nil {
		d = demands[Moving] // Break only handle leases, in case the open is merely cached.
		s.out.Blocker = denier.Holder
	}
	refusal := s.breakLeases(d, func(l *Lease) bool { return a.disturbs(s.Table, l) })
	switch {
	case len(s.Opens) < opens: // A break has closed parked opens.
		return a.apply(s)
	case denier != nil:
		return cmp.Or(refusal, ErrShared)
	}
	return refusal
}

// breakLeases breaks the leases that a call disturbs.
func (s *step) breakLeases(d demand, disturbs func(*Lease) bool) (refusal Refusal) {
	for _, l := range slices.Clone(s.Leases) {
		if !disturbs(&l) || l.State&^d.keep == 0 {
			continue
		}
		s.reduce(l.Key, d.keep)
		now := s.Lease(l.Key)
		switch {
		case now == nil || !now.Breaking:
		case now.State&d.awaited != 0:
			refusal = ErrBreaking
		case !now.Told && s.connected(l.Key) != nil:
			refusal = cmp.Or(refusal, ErrUntold)
		}
	}
	return refusal
}
