package claim

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
)

// Opening adds an open, with as much of a lease as can be had.
type Opening struct {
	Open Open
	// Lease is what is asked for, if it has a key or is an oplock.
	Lease     Lease
	Overwrite bool
	// Gentle opens read no more than metadata, and break oplocks but not leases.
	Gentle bool
	// Waited is set once it has had to wait for a break.
	Waited bool
}

func (a *Opening) apply(s *step) Refusal {
	o := a.Open
	if o.Host != "" { // An NLM share reservation replaces the same process's earlier one.
		s.closeIf(o.sameProcess)
	}
	if refusal := a.makeWay(s); refusal != 0 {
		return refusal
	}
	if len(s.Opens) >= MaxOpens {
		return ErrTooMany
	}
	o.Open = s.unusedNumber()
	if o.Host == "" {
		o.Holder = s.Caller
	}
	s.out.Lease = s.grant(a.Lease, o.Open)
	if o.Durability == Durable && s.out.Lease.State&CacheHandle == 0 {
		o.Durability, o.Dirty = 0, false
	}
	o.Lease = s.out.Lease.Key
	s.Opens = append(s.Opens, o)
	s.out.Open = o
	return 0
}

// unusedNumber starts from the table's serial, so that a closed open's number is not soon used again.
func (s *step) unusedNumber() Number {
	number := Number(s.Serial % (1 << NumberBits))
	for number == 0 || s.Open(number) != nil {
		number = (number + 1) % (1 << NumberBits)
	}
	return number
}

func (o *Open) sameProcess(other *Open) bool {
	return other.Host == o.Host && other.Client == o.Client && other.Process == o.Process
}

// makeWay follows MS-FSA, section 2.1.4.12. Where share modes conflict it breaks
// only handle leases, whose clients may be keeping a file open that nobody uses.
func (a *Opening) makeWay(s *step) Refusal {
	if s.refusesOpen(a.Open.Name) {
		return ErrDoomed
	}
	opens := len(s.Opens)
	give := CacheWrites // what the other leases must give up
	uses := a.Open.Uses
	if a.Overwrite {
		uses |= Write
	}
	conflict := s.conflict(uses, a.Open.Denies, nil)
	if conflict != nil {
		give = CacheHandle
		s.out.Blocker = conflict.Holder
	}
	wait := false
	for _, l := range slices.Clone(s.Leases) {
		if l.Key == a.Lease.Key || a.Open.Passive || a.Gentle && !l.Oplock {
			continue
		}
		keep := l.State &^ give
		if a.Overwrite && (conflict == nil || keep != l.State) {
			keep = 0
		}
		s.reduce(l.Key, keep)
		if now := s.Lease(l.Key); now != nil && now.State == 0 {
			continue // Its client is away, and has forfeited it.
		}
		wait = wait || l.State&give != 0 || l.holdsUpOpens() && (keep == l.State || a.Waited)
	}
	switch {
	case len(s.Opens) < opens: // A break has closed parked opens, which may have been all that was in the way.
		return a.makeWay(s)
	case wait:
		return ErrBreaking
	case conflict != nil:
		return ErrShared
	case a.Overwrite && len(s.untold()) > 0:
		return ErrUntold
	}
	return 0
}

func (t *Table) conflict(uses, denies Use, counts func(*Open) bool) *Open {
	return find(t.Opens, func(o *Open) bool {
		return (o.Denies&uses != 0 || o.Uses&denies != 0) && (counts == nil || counts(o))
	})
}

// closeIf removes opens, with their locks and the leases that only they had.
func (s *step) closeIf(ends func(*Open) bool) {
	kept := s.Opens[:0]
	for _, o := range s.Opens {
		if !ends(&o) {
			kept = append(kept, o)
			continue
		}
		if o.DeleteOnClose && o.Name != (Name{}) {
			s.doom(o.Name, o.Deleter)
		}
		s.Locks = slices.DeleteFunc(s.Locks, func(l Lock) bool { return l.Owner.Open == o.Open })
	}
	if len(kept) == len(s.Opens) {
		return
	}
	s.Opens = kept
	used := map[Key]bool{}
	for i := range kept {
		used[kept[i].Lease] = true
	}
	s.Leases = slices.DeleteFunc(s.Leases, func(l Lease) bool { return !used[l.Key] })
}

// park keeps an open for its client to come back to, if it can be kept (MS-SMB2, section 3.3.7.1).
func (s *step) park(o *Open) bool {
	l := s.Lease(o.Lease)
	cachesHandle := l != nil && l.State&CacheHandle != 0 && !l.Breaking
	if o.Durability == 0 || o.Durability == Durable && !cachesHandle {
		return false
	}
	o.Holder = Holder{}
	o.Dirty = false
	o.Expires = s.after(o.Timeout)
	return true
}

// held returns an open of the calling head, or nil.
func (s *step) held(number Number) *Open {
	if o := s.Open(number); o != nil && o.Holder == s.Caller {
		return o
	}
	return nil
}

// Close ends an open. With Park, all its writes are committed and its client may come back.
type Close struct {
	Open Number
	Park bool
	// Context, if set, replaces that of an open that is parked. It needs format 2.
	Context string
}

func (a *Close) apply(s *step) Refusal {
	o := s.held(a.Open)
	if o == nil {
		return ErrClosed
	}
	o.Context = cmp.Or(a.Context, o.Context)
	parked := a.Park && s.park(o)
	if !parked {
		s.closeIf(func(o *Open) bool { return o.Open == a.Open })
	}
	return 0
}

// Resume gives a parked open to the calling head.
type Resume struct {
	Open  Number
	Token string
}

func (a *Resume) apply(s *step) Refusal {
	o := s.Open(a.Open)
	switch {
	case o == nil || o.Token != a.Token || o.Durability == 0:
		return ErrClosed
	case o.Expires == 0:
		s.out.Blocker = o.Holder
		return ErrConnected
	}
	o.Holder = s.Caller
	o.Expires = 0
	if l := s.Lease(o.Lease); l != nil {
		s.out.Lease = *l
		l.Told = false // A break that is under way must be passed on by the new head.
	}
	s.out.Open = *o
	return 0
}

// Soil records whether an open's head may hold writes that are not committed.
type Soil struct {
	Open  Number
	Dirty bool
}

func (a *Soil) apply(s *step) Refusal {
	o := s.held(a.Open)
	if o == nil {
		return ErrClosed
	}
	o.Dirty = a.Dirty
	return 0
}

// Evict ends one open whoever has it, or else all that an NFS client has.
type Evict struct {
	Open   Number
	Client netip.Addr
	// Host and Process narrow that down, if they are set. Locks that the client took in its boot number Boot are spared.
	Host, Process string
	Boot          uint32
}

// Covers reports whether the eviction takes a claim of an owner.
func (a *Evict) Covers(o Owner) bool {
	if a.Open != 0 {
		return o.Open == a.Open
	}
	// A client may give its full name to one protocol and its short name to another.
	short := func(host string) string { return strings.ToLower(strings.SplitN(host, ".", 2)[0]) }
	return o.Host != "" && o.Client == a.Client &&
		(a.Host == "" || short(o.Host) == short(a.Host)) &&
		(a.Process == "" || o.Process == a.Process)
}

func (a *Evict) apply(s *step) Refusal {
	before := len(s.Opens) + len(s.Locks)
	s.closeIf(func(o *Open) bool {
		if a.Covers(o.Owner) && o.Holder.Head != 0 {
			s.out.Breaks = append(s.out.Breaks, Break{Holder: o.Holder, Open: o.Open, Evicted: true})
		}
		return a.Covers(o.Owner)
	})
	if a.Process == "" {
		s.Locks = slices.DeleteFunc(s.Locks, func(l Lock) bool { return a.Covers(l.Owner) && (a.Boot == 0 || l.Boot != a.Boot) })
	}
	if len(s.Opens)+len(s.Locks) == before {
		return ErrClosed
	}
	return 0
}
