package claim

import "time"

// MakeResilient has an open outlast its connection, whatever its lease (MS-SMB2, section 3.3.5.15.9).
// Its head must have committed all its writes. It needs format 2.
type MakeResilient struct {
	Open    Number
	Timeout time.Duration
	Context string
}

func (a *MakeResilient) apply(s *step) Refusal {
	o := s.held(a.Open)
	if o == nil {
		return ErrClosed
	}
	if o.Durability != Persistent {
		o.Durability = Resilient
	}
	o.Timeout = a.Timeout
	o.Context = a.Context
	o.Dirty = false
	return 0
}

// forfeit ends a lease that must be broken while its client is away. Its
// opens end with it, unless they are resilient (MS-SMB2, section 3.3.4.7).
func (s *step) forfeit(key Key) {
	s.closeIf(func(o *Open) bool { return o.Lease == key && o.Durability != Resilient })
	if l := s.Lease(key); l != nil {
		l.Epoch++
		l.endBreak(0)
	}
}
