package namespace

import (
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	keysPerWord = 4
	firstWords  = 8 << 10
	maxTiers    = 4 // 5.3 MiB in all, for 2.8 million keys
)

// filter is a Bloom filter of keys, which adds a larger tier as it fills. Once the last
// is full, it only gives more false positives.
// A nil filter may have any key. Only the goroutine that applies commands uses one.
type filter struct {
	tiers [][]uint64
	room  int // keys that the newest tier can still take
}

// fingerprint is a key's word in each tier, and its five bits there.
type fingerprint struct{ word, bits uint64 }

func fingerprintOf(k key) fingerprint {
	hash := xxhash.Sum64(k)
	p := fingerprint{word: hash >> 32}
	for shift := 0; shift < 30; shift += 6 {
		p.bits |= 1 << (hash >> shift % 64)
	}
	return p
}

func (p fingerprint) in(tier []uint64) *uint64 { return &tier[p.word%uint64(len(tier))] }

func (f *filter) add(k key) {
	if f == nil {
		return
	}
	if f.room == 0 && len(f.tiers) < maxTiers {
		words := firstWords << (2 * len(f.tiers))
		f.tiers = append(f.tiers, make([]uint64, words))
		f.room = words * keysPerWord
	}
	p := fingerprintOf(k)
	*p.in(f.tiers[len(f.tiers)-1]) |= p.bits
	f.room--
}

func (f *filter) mayHave(k key) bool {
	p := fingerprintOf(k)
	return f == nil || slices.ContainsFunc(f.tiers, func(tier []uint64) bool { return *p.in(tier)&p.bits == p.bits })
}
