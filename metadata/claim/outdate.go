package claim

import "strings"

// A lease on a directory lets its client cache the listing, with the attributes of each entry. A change
// to those ends the lease, and does not wait for the client's answer (MS-FSA, section 2.1.4.12).
// Such leases, and all that is in this file, need format 2.

// ParentKey is a client's own name for its lease on a directory, which is how the Key of that lease ends.
type ParentKey string

// Names reports whether p is for a lease. Like Windows, it does not ask whose that is (MS-FSA, section 2.1.4.12.2).
func (p ParentKey) Names(key Key) bool { return p != "" && strings.HasSuffix(string(key), string(p)) }

// Outdate breaks the leases on a directory whose listing has changed.
type Outdate struct {
	// Only, if set, is the one to break.
	Only Key
	// Except is the lease of the client that made the change, and so knows of it.
	Except ParentKey
}

func (a *Outdate) apply(s *step) Refusal {
	// The change has been made, so there is nothing to refuse.
	_ = s.breakLeases(demand{}, func(l *Lease) bool {
		return l.Directory && (a.Only == "" || l.Key == a.Only) && !a.Except.Names(l.Key)
	})
	return 0
}

// Overdue returns the breaks of a directory's leases that have yet to be passed on. The change has
// happened, so no later call need meet them, and the head that made it may have died.
func (t *Table) Overdue() (breaks []Break) {
	for _, b := range t.untold() {
		if b.Lease.Directory {
			breaks = append(breaks, b)
		}
	}
	return breaks
}

// lapses reports whether a break may end at its deadline. A client that has not been told
// of it would go on showing an old listing, and nothing would ever bring it to the server.
func (t *Table) lapses(l *Lease) bool { return !l.Directory || l.Told || t.connected(l.Key) == nil }
