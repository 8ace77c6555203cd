// Package evict chooses what a cache gives up. LAT and WLFRU are from Luo Yihui's
// thesis on object storage (2006), and try to save time, not to count hits.
//
// A policy has no clock but the accesses that it is shown, so a replay is exact.
//
// Locking: none. The cache holds its own lock.
package evict

// Kind names a policy.
type Kind string

// The policies.
const (
	LRU   Kind = "lru"
	LAT   Kind = "lat"
	WLFRU Kind = "wlfru"
)

// Kinds lists them all.
func Kinds() []Kind { return []Kind{LRU, LAT, WLFRU} }

// Entry is one thing in a cache. Its exported fields but Pins stay fixed while a policy has it.
type Entry[T any] struct {
	Value T
	// Hash lets a policy know it again after it has gone.
	Hash uint64
	Size int
	// Cost is the time to fetch one of its bytes, in any unit.
	Cost float64
	// Pins counts its users. While it has any it is never a victim.
	Pins int

	older, newer *Entry[T]
	// LAT's: its index, its accesses, when it entered and when the last was counted.
	place                      int
	accesses, entered, counted uint64
	// WLFRU's.
	stack  *stack[T]
	bottom float64
}

// Policy orders entries.
type Policy[T any] interface {
	Add(*Entry[T])
	// Touch notes an access after the first.
	Touch(*Entry[T])
	Remove(*Entry[T])
	// Evict removes the least valuable entry. It returns nil if it finds only pinned ones.
	Evict() *Entry[T]
}

// New returns a policy for a cache whose entries' sizes add up to capacity.
func New[T any](kind Kind, capacity int) Policy[T] {
	switch kind {
	case LAT:
		return newLAT[T]()
	case WLFRU:
		return newWLFRU[T](capacity)
	default:
		return new(queue[T])
	}
}
