package balancer

import (
	"slices"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
)

func (w *world) setDemand(leaves []id.Inode, rate float64) {
	for _, leaf := range leaves {
		w.demand[leaf] = rate
	}
}

func TestSixtyFourRanksFollowMovingHotSpots(t *testing.T) {
	w := newWorld(64, 256, 1)
	var all, settled []float64
	for epoch := range 8 {
		// Eight directories take a third of the load, and are others every two minutes.
		w.setDemand(w.leaves, 20)
		for _, hot := range w.random.Perm(256)[:8] {
			w.setDemand(w.leaves[hot*fanOut:][:fanOut], 340)
		}
		if epoch == 0 {
			w.run(3 * time.Minute) // It all starts on one rank.
		}
		imbalances := w.run(2 * time.Minute)
		all, settled = append(all, imbalances...), append(settled, imbalances[len(imbalances)/2:]...)
	}
	slices.Sort(all)
	t.Logf("busiest over mean: median %.2f, worst from a minute after a change %.2f, worst %.2f; %d moves", all[len(all)/2], slices.Max(settled), slices.Max(all), w.moves)
	if slices.Max(settled) > 1.5 {
		t.Error("that is over 1.5")
	}
}

func TestSteadyLoadIsSpreadAndThenLeftAlone(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(3+int(seed%6), 4, seed)
		w.setDemand(w.leaves, 100)
		imbalances := w.run(3 * time.Minute)
		moves := w.moves
		w.run(10 * time.Minute)
		if imbalances[len(imbalances)-1] > 1.4 || w.moves != moves {
			t.Errorf("seed %d: %d moves gave %.2f, and %d more followed", seed, moves, slices.Compact(imbalances), w.moves-moves)
		}
	}
}

func TestNothingMovesWithoutAGoodReason(t *testing.T) {
	for name, script := range map[string]func(*world){
		"idle":    func(*world) {},
		"trickle": func(w *world) { w.setDemand(w.leaves, 0.5) },
		"bursts": func(w *world) {
			for range 30 {
				w.setDemand(w.leaves, 1000)
				w.run(4 * time.Second) // Two seconds may span two rounds.
				w.setDemand(w.leaves, 0.1)
				w.run(6 * time.Second)
			}
		},
		"one hot directory": func(w *world) { w.setDemand(w.leaves[:1], 9000) },
		"too large": func(w *world) {
			w.setDemand(w.leaves[:2], 9000)
			w.dirs[w.leaves[0]].files, w.dirs[w.leaves[1]].files = 50_000, 50_000
		},
		"pinned": func(w *world) {
			w.setDemand(w.leaves, 100)
			w.dirs[top].Pinned = true
		},
		"resting": func(w *world) {
			w.setDemand(w.leaves, 100)
			w.settings.Rest = time.Hour
			for _, d := range w.dirs {
				d.Moved = w.now
			}
		},
	} {
		w := newWorld(3, 4, 1)
		script(w)
		w.run(10 * time.Minute)
		if w.moves > 0 {
			t.Errorf("%s: %d moves", name, w.moves)
		}
	}
}

func TestIdleInodesAreEvenedOutSlowly(t *testing.T) {
	w := newWorld(3, 16, 1)
	for _, leaf := range w.leaves {
		w.dirs[leaf].files = 10_000
	}
	w.run(10 * time.Minute)
	if w.moves == 0 || w.moves > 10 {
		t.Errorf("%d moves in ten minutes", w.moves)
	}
	w.run(time.Hour)
	moves := w.moves
	w.run(time.Hour)
	if gap := w.loads[0].Inodes - min(w.loads[1].Inodes, w.loads[2].Inodes); gap > uint64(w.settings.InodeGap) || w.moves != moves {
		t.Errorf("the loads are %+v, and %d moves came late", w.loads, w.moves-moves)
	}
}
