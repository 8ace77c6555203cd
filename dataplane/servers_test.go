package dataplane

import "testing"

func TestCapacityCountsOnlyWhatCanHaveAllItsCopies(t *testing.T) {
	for want, disks := range map[uint64][]uint64{
		0: {}, 7: {7}, 3: {3, 9}, 5: {5, 50, 500}, 40: {30, 30, 30, 30}, 15: {10, 10, 10, 1000}, 20: {10, 10, 1000, 1000},
	} {
		var p diskSizes
		for _, size := range disks {
			p.add(size)
		}
		if got := p.fits(3); got != want {
			t.Errorf("%v hold %d, want %d", disks, got, want)
		}
	}
}
