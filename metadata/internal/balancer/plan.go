package balancer

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
)

const (
	maxMovesPerRound = 4
	maxDirsPerMove   = 64
	// A rank within this factor of the mean has nothing worth giving.
	meanMargin = 1.15
	// A subtree may be this much hotter than what is wanted, and a move must carry this share of it.
	overshoot, leastShare = 1.3, 0.3
	// Past this share of the difference, a move would only change which rank is hot.
	mostOfDifference = 0.7
	// settleRounds is how long after a move a rank's figures count again.
	settleRounds = 3
	// crowd is the number of split points past which idle ones go back to their parents.
	crowd = 3072
)

// Plan returns the moves to make, given the loads of the ranks that have leaders.
func (b *Balancer) Plan(s tuning.Balancer, loads []coordination.RankLoad) []Move {
	others := slices.DeleteFunc(slices.Clone(loads), func(l coordination.RankLoad) bool { return l.Rank == b.own.Rank })
	if len(others) == 0 {
		return nil
	}
	mean := b.own.Rate
	for _, l := range others {
		mean += l.Rate
	}
	mean /= float64(len(others) + 1)
	// Each rank starts from a different one of those that are about as light.
	turn := func(l coordination.RankLoad) id.Rank { return l.Rank - b.own.Rank }
	slices.SortFunc(others, func(x, y coordination.RankLoad) int {
		return cmp.Or(cmp.Compare(int(8*demand(x)/(mean+1)), int(8*demand(y)/(mean+1))), cmp.Compare(turn(x), turn(y)))
	})
	// Once it has begun it goes well past the threshold, where noise cannot start it again.
	b.shedding = b.shedding && b.quiet <= settleRounds+2*s.Patience
	if b.shedding {
		s.Ratio = math.Sqrt(s.Ratio)
	}
	b.strained++
	if !b.overloaded(s, mean, others[0]) {
		b.strained = 0
	}
	var moves []Move
	switch {
	case b.quiet < settleRounds:
	case b.strained >= s.Patience:
		moves = b.shed(s, mean, others)
		b.shedding = b.shedding || moves != nil
	case b.strained == 0 && b.last.Now.Sub(b.evened) >= s.Rest:
		b.evened, moves = b.last.Now, b.evenOut(s, others)
	}
	if moves != nil {
		b.quiet = 0
	}
	return moves
}

// demand believes a rise at once, so that a rank which has just been given something gets no more.
func demand(l coordination.RankLoad) float64 { return max(l.Rate, l.Latest) }

func (b *Balancer) overloaded(s tuning.Balancer, mean float64, lightest coordination.RankLoad) bool {
	rate := min(b.own.Rate, b.own.Latest)
	return rate >= s.Idle && b.own.Load > s.Overload*b.peak && rate > meanMargin*mean && b.farAbove(s, rate, lightest)
}

func (b *Balancer) farAbove(s tuning.Balancer, rate float64, other coordination.RankLoad) bool {
	return rate > s.Ratio*demand(other) && b.own.Load > other.Load
}

// shed gives each of the lightest ranks half the difference, or what brings it to the mean.
func (b *Balancer) shed(s tuning.Balancer, mean float64, others []coordination.RankLoad) (moves []Move) {
	rate, c := b.own.Rate, chooser{Balancer: b, settings: s, taken: map[id.Inode]float64{}}
	tops := b.heat.tops()
	for _, target := range others {
		if len(moves) == maxMovesPerRound || rate <= meanMargin*mean || !b.farAbove(s, rate, target) {
			break
		}
		difference := rate - demand(target)
		want := min(difference/2, max(mean-demand(target), difference/8))
		dirs, carried := c.choose(tops, want, overshoot*want)
		if carried < leastShare*want { // The load comes in larger lumps.
			dirs, carried = c.choose(tops, want, mostOfDifference*difference)
		}
		if carried < leastShare*want {
			break
		}
		c.take(dirs)
		move := Move{To: target.Rank, Reason: fmt.Sprintf(
			"rank %d served %.0f requests a second (load %.0f) and rank %d %.0f (load %.0f); these carry %.0f",
			b.own.Rank, rate, b.own.Load, target.Rank, target.Rate, target.Load, carried)}
		for _, dir := range dirs {
			move.Dirs = append(move.Dirs, dir.Inode)
		}
		moves, rate = append(moves, move), rate-carried
	}
	return moves
}

// chooser picks subtrees for the moves of one round.
type chooser struct {
	*Balancer
	settings tuning.Balancer
	// taken holds the rate that has gone from each spot, or from below it.
	taken map[id.Inode]float64

	chosen        []*spot
	carried, most float64
	want          float64
	room          int // in inodes
}

func (c *chooser) choose(tops []*spot, want, most float64) ([]*spot, float64) {
	c.chosen, c.carried, c.want, c.most, c.room = nil, 0, want, most, c.settings.MaxInodes
	c.descend(tops)
	return c.chosen, c.carried
}

// descend takes whole subtrees where they fit, hottest first, and only then parts of the others.
func (c *chooser) descend(spots []*spot) {
	const enough = 0.85
	var parted []*spot
	for _, s := range spots {
		switch rate := s.rate(); {
		case c.carried >= enough*c.want || len(c.chosen) == maxDirsPerMove:
			return
		case s.age < c.settings.Patience || c.taken[s.Inode] >= rate || rate < c.want/maxDirsPerMove:
		case c.taken[s.Inode] == 0 && c.carried+rate <= c.most && c.fits(s):
			c.chosen, c.carried = append(c.chosen, s), c.carried+rate
		default:
			parted = append(parted, s)
		}
	}
	for _, s := range parted {
		c.descend(s.children)
	}
}

// fits reserves room for a subtree, if it has rested and is small enough.
func (c *chooser) fits(s *spot) bool {
	if c.last.Now.Sub(s.Moved).Abs() < c.settings.Rest {
		return false
	}
	size := c.tree.Size(s.Inode, c.room)
	if size >= c.room {
		return false
	}
	c.room -= size
	return true
}

func (c *chooser) take(spots []*spot) {
	for _, s := range spots {
		for above, depth := s, 0; above != nil && depth < maxDepth; above, depth = c.heat[above.Parent], depth+1 {
			c.taken[above.Inode] += s.rate()
		}
	}
}
