package dataplane

import (
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/nasd-project/nasd/coordination/id"
)

const (
	// Reads are counted for up to maxCounted objects. The counts halve when there are that many, and after each countLife.
	maxCounted, countLife = 1 << 15, time.Minute
	// shelfSample is how many objects an eviction compares.
	shelfSample     = 8
	maxShelfFetches = 8
)

// Shelf is a metadata server's cache of small objects, which it returns with their metadata.
type Shelf struct {
	servers          *Servers
	cpuUse           func() float64
	served, admitted prometheus.Counter
	fetching         chan struct{}

	// mu guards smallCache and its entries. A slot in fetching is taken only under it.
	mu sync.Mutex
	smallCache
}

// NewShelf returns a shelf of limit bytes. busy returns the share of its processors that the node uses.
func NewShelf(servers *Servers, limit int, busy func() float64) *Shelf {
	metrics := servers.env.Metrics
	return &Shelf{
		servers:    servers,
		cpuUse:     busy,
		fetching:   make(chan struct{}, maxShelfFetches),
		smallCache: newSmallCache(limit),
		served:     metrics.Counter("small_served_total", "Small files that were returned with their metadata."),
		admitted:   metrics.Counter("small_admitted_total", "Small files that the metadata server has cached."),
	}
}

// Offer returns the first size bytes of an object, which must not be changed, if it has them.
// It never waits: an object that is worth keeping is fetched for the next reader.
func (s *Shelf) Offer(name id.Object, size int) []byte {
	settings := &s.servers.env.Settings().Reads
	if size > settings.SmallLimit {
		return nil
	}
	cost := s.servers.costOf(name, size) * 1e6 * 1024 // in microseconds per KiB
	s.mu.Lock()
	defer s.mu.Unlock()
	s.count(name, time.Now())
	held := s.held[name]
	if held != nil && len(held.data) >= size {
		s.served.Inc()
		return held.data[:size]
	}
	if held != nil || len(s.fetching) == maxShelfFetches {
		return nil
	}
	// The busier the node, the more an object must be worth.
	threshold := settings.SmallThreshold * (1 + 4*s.cpuUse())
	item := s.admit(name, size, cost, threshold)
	if item != nil {
		s.fetching <- struct{}{}
		s.servers.work.Go(func() { s.fetch(name, item) })
	}
	return nil
}

func (s *Shelf) fetch(name id.Object, item *smallEntry) {
	data := make([]byte, item.size)
	n, err := s.servers.Read(s.servers.life, name, 0, data)
	s.mu.Lock()
	defer s.mu.Unlock()
	<-s.fetching
	if err == nil && n == len(data) {
		item.data = data
		s.admitted.Inc()
	} else if s.held[name] == item {
		s.remove(name)
	}
}

// smallCache decides what a shelf holds, by the admission rule of Luo Yihui's thesis.
type smallCache struct {
	room   int
	held   map[id.Object]*smallEntry
	reads  map[id.Object]int
	halved time.Time
}

type smallEntry struct {
	size int
	cost float64 // for each byte
	data []byte  // nil until it has been fetched
}

func newSmallCache(limit int) smallCache {
	return smallCache{room: limit, held: map[id.Object]*smallEntry{}, reads: map[id.Object]int{}}
}

func (s *smallCache) count(name id.Object, now time.Time) {
	for len(s.reads) >= maxCounted || now.Sub(s.halved) > countLife {
		for other, reads := range s.reads {
			s.reads[other] = reads / 2
			if reads < 2 {
				delete(s.reads, other)
			}
		}
		s.halved = now
	}
	s.reads[name]++
}

func (s *smallCache) value(name id.Object, cost float64) float64 {
	return float64(s.reads[name]) * cost
}

// admit makes room for an object that has been read again, and is worth more than the threshold and all that it would evict.
func (s *smallCache) admit(name id.Object, size int, cost, threshold float64) *smallEntry {
	value := s.value(name, cost)
	room := s.room
	lost := 0.0
	if s.reads[name] < 2 || value <= threshold {
		return nil
	}
	var victims []id.Object
	for room < size {
		victim, found := s.sampleVictim(victims)
		if !found {
			return nil
		}
		item := s.held[victim]
		victims = append(victims, victim)
		room += item.size
		lost += s.value(victim, item.cost)
		if lost >= value {
			return nil
		}
	}
	for _, victim := range victims {
		s.remove(victim)
	}
	s.held[name] = &smallEntry{size: size, cost: cost}
	s.room -= size
	return s.held[name]
}

// sampleVictim returns the least valuable of a few objects that are not yet taken. They are
// a random sample, since the iteration of a map starts anywhere.
func (s *smallCache) sampleVictim(taken []id.Object) (least id.Object, found bool) {
	sampled := 0
	for name, item := range s.held {
		if slices.Contains(taken, name) {
			continue
		}
		if !found || s.value(name, item.cost) < s.value(least, s.held[least].cost) {
			least = name
			found = true
		}
		sampled++
		if sampled == shelfSample {
			break
		}
	}
	return least, found
}

func (s *smallCache) remove(name id.Object) {
	s.room += s.held[name].size
	delete(s.held, name)
}
