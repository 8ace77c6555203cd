package dataplane

import (
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
)

func TestAnObjectIsShelvedOnlyIfItBeatsTheThresholdAndAllThatItEvicts(t *testing.T) {
	const threshold = 20
	s := newSmallCache(100)
	for i, step := range []struct {
		reads, size int
		cost        float64
		want        bool
	}{
		{1, 50, 100, false}, {2, 50, 10, false}, {3, 50, 10, true}, {4, 50, 10, true},
		{3, 50, 10, false}, {7, 100, 10, false}, {8, 100, 10, true}, {100, 101, 10, false},
	} {
		name := id.Object{Serial: uint64(i)}
		for range step.reads {
			s.count(name, time.Time{})
		}
		if got := s.admit(name, step.size, step.cost, threshold) != nil; got != step.want || s.room < 0 {
			t.Errorf("%+v: got %v, with %d bytes left", step, got, s.room)
		}
	}
}
