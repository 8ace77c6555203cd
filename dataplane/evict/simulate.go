package evict

import "github.com/cespare/xxhash/v2"

// Simulation replays keys through a policy, as entries of one size.
type Simulation struct {
	policy   Policy[struct{}]
	held     map[uint64]*Entry[struct{}]
	capacity int
	costs    []float64

	requests, hits, spent float64
}

// Simulate returns an empty cache, in which each key has one of the costs, by its hash.
func Simulate(kind Kind, entries int, costs []float64) *Simulation {
	return &Simulation{
		policy:   New[struct{}](kind, entries),
		held:     map[uint64]*Entry[struct{}]{},
		capacity: entries,
		costs:    costs,
	}
}

// Request asks for a key.
func (s *Simulation) Request(key []byte) {
	s.requests++
	hash := xxhash.Sum64(key)
	if e := s.held[hash]; e != nil {
		s.hits++
		s.policy.Touch(e)
		return
	}
	if len(s.held) == s.capacity {
		delete(s.held, s.policy.Evict().Hash)
	}
	e := &Entry[struct{}]{Hash: hash, Size: 1, Cost: s.costs[hash%uint64(len(s.costs))]}
	s.held[hash] = e
	s.spent += e.Cost
	s.policy.Add(e)
}

// Result returns the hit ratio, and the mean cost of a request if hits are free.
func (s *Simulation) Result() (hitRatio, meanCost float64) {
	return s.hits / max(s.requests, 1), s.spent / max(s.requests, 1)
}
