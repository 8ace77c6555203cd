package bench

import (
	"math"
	"sync/atomic"
	"time"
)

// Each bucket is about 2% wider than the last.
const bucketsPerDoubling = 32

// histogram counts durations in fixed memory. It is safe for concurrent use.
type histogram [64 * bucketsPerDoubling]atomic.Int64

func (h *histogram) add(d time.Duration) {
	h[int(math.Log2(float64(max(d, 1)))*bucketsPerDoubling)].Add(1)
}

func (h *histogram) count() (total int) {
	for i := range h {
		total += int(h[i].Load())
	}
	return total
}

// quantile returns milliseconds, to the microsecond.
func (h *histogram) quantile(q float64) float64 {
	left := max(int64(math.Ceil(q*float64(h.count()))), 1)
	bucket := 0
	for bucket < len(h)-1 && left > h[bucket].Load() {
		left -= h[bucket].Load()
		bucket++
	}
	return math.Round(math.Exp2((float64(bucket)+0.5)/bucketsPerDoubling)/1e3) / 1e3
}
