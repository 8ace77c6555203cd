package bench

import (
	"math"
	"testing"
	"time"
)

func TestQuantilesAreWithinTwoPercent(t *testing.T) {
	var h histogram
	for ms := range 1000 {
		h.add(time.Duration(ms+1) * time.Millisecond)
	}
	for q, want := range map[float64]float64{0: 1, 0.5: 500, 0.99: 990, 1: 1000} {
		if got := h.quantile(q); math.Abs(got/want-1) > 0.02 {
			t.Errorf("quantile %v is %v ms, want %v", q, got, want)
		}
	}
}
