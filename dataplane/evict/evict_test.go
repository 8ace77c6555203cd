package evict

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
)

const entries, requests = 1000, 100_000

// workloads return the key of each request in turn.
var workloads = []struct {
	name  string
	start func(*rand.Rand) func(i int) uint64
}{
	{"zipf", func(r *rand.Rand) func(int) uint64 {
		zipf := rand.NewZipf(r, 1.01, 1, 100*entries)
		return func(int) uint64 { return zipf.Uint64() }
	}},
	// Four of five requests are a scan, and the rest go to half a cache's worth.
	{"scan", func(r *rand.Rand) func(int) uint64 {
		return func(i int) uint64 {
			if i/2000%5 == 0 {
				return r.Uint64N(entries / 2)
			}
			return uint64(entries + i)
		}
	}},
	{"loop", func(*rand.Rand) func(int) uint64 { return func(i int) uint64 { return uint64(i % (entries * 3 / 2)) } }},
	// The working set just fits, and keeps moving.
	{"drift", func(r *rand.Rand) func(int) uint64 {
		return func(i int) uint64 { return uint64(i/5000*entries) + r.Uint64N(entries*9/10) }
	}},
}

func meanCost(kind Kind, workload int, costs ...float64) float64 {
	s, next := Simulate(kind, entries, costs), workloads[workload].start(rand.New(rand.NewPCG(1, 2)))
	for i := range requests {
		s.Request(strconv.AppendUint(nil, next(i), 10))
	}
	_, cost := s.Result()
	return cost
}

func TestCostAwarePoliciesSaveTime(t *testing.T) {
	for i, w := range workloads {
		for _, costs := range [][]float64{{1, 1, 10}, {1}} {
			lru := meanCost(LRU, i, costs...)
			lat, wlfru := meanCost(LAT, i, costs...)/lru, meanCost(WLFRU, i, costs...)/lru
			t.Logf("%-5s costs %-8v LAT %.2f, WLFRU %.2f of LRU's cost", w.name, fmt.Sprint(costs), lat, wlfru)
			if len(costs) > 1 && (w.name == "zipf" || w.name == "loop") && max(lat, wlfru) > 0.9 {
				t.Error("that saves under a tenth")
			}
		}
	}
}

func TestAScanDoesNotFlushWLFRU(t *testing.T) {
	s := Simulate(WLFRU, entries, []float64{1})
	pass := func(from, count int) {
		for i := range count {
			s.Request(strconv.AppendInt(nil, int64(from+i), 10))
		}
	}
	pass(0, entries/3)
	pass(0, entries/3)
	pass(entries, 50*entries)
	pass(0, entries/3)
	if s.hits != 2*(entries/3) {
		t.Errorf("%v hits", s.hits)
	}
}

func TestEveryEntryLeavesOnceAndNoneWhilePinned(t *testing.T) {
	for _, kind := range Kinds() {
		r, p, held := rand.New(rand.NewPCG(3, 4)), New[int](kind, 100), map[int]*Entry[int]{}
		evict := func() bool {
			e := p.Evict()
			if e != nil && (e.Pins > 0 || held[e.Value] != e) {
				t.Fatalf("%s evicted %+v", kind, e)
			} else if e != nil {
				delete(held, e.Value)
			}
			return e != nil
		}
		for range 20_000 {
			switch key := r.IntN(100); {
			case held[key] == nil:
				held[key] = &Entry[int]{Value: key, Hash: uint64(key), Size: 1 + r.IntN(4), Cost: r.ExpFloat64()}
				p.Add(held[key])
			case r.IntN(4) == 0:
				p.Remove(held[key])
				delete(held, key)
			case r.IntN(2) == 0:
				held[key].Pins = r.IntN(2)
				p.Touch(held[key])
			default:
				evict()
			}
		}
		for _, e := range held {
			e.Pins = 0
		}
		for evict() {
		}
		if len(held) > 0 {
			t.Errorf("%s lost %d entries", kind, len(held))
		}
	}
}
