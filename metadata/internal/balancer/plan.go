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
	// manySplits is the number of split points past which idle ones go back to their parents.
	manySplits = 3072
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
	// Lightest first, in steps of an eighth of the mean. Each rank breaks ties in a
	// different order, so that they do not all choose the same target.
	turn := func(l coordination.RankLoad) id.Rank { return l.Rank - b.own.Rank }
	eighths := func(l coordination.RankLoad) int { return int(8 * demand(l) / (mean + 1)) }
	slices.SortFunc(others, func(x, y coordination.RankLoad) int {
		return cmp.Or(cmp.Compare(eighths(x), eighths(y)), cmp.Compare(turn(x), turn(y)))
	})
	// Hysteresis: a rank that has begun to shed goes on until it is well within the
	// threshold, so that noise cannot start it again.
	b.shedding = b.shedding && b.sinceMove <= settleRounds+2*s.Patience
	if b.shedding {
		s.Ratio = math.Sqrt(s.Ratio)
	}
	b.overloadedFor++
	if !b.overloaded(s, mean, others[0]) {
		b.overloadedFor = 0
	}
	var moves []Move
	switch {
	case b.sinceMove < settleRounds:
	case b.overloadedFor >= s.Patience:
		moves = b.shed(s, mean, others)
		b.shedding = b.shedding || moves != nil
	case b.overloadedFor == 0 && b.last.Now.Sub(b.lastEvenOut) >= s.Rest:
		b.lastEvenOut = b.last.Now
		moves = b.evenOut(s, others)
	}
	if moves != nil {
		b.sinceMove = 0
	}
	return moves
}

// demand is a rank's rate, with a rise counted in full at once,
// so that a rank which has just been given something gets no more.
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
	rate := b.own.Rate
	c := chooser{Balancer: b, settings: s, taken: map[id.Inode]float64{}}
	tops := b.heat.tops()
	for _, target := range others {
		if len(moves) == maxMovesPerRound || rate <= meanMargin*mean || !b.farAbove(s, rate, target) {
			break
		}
		difference := rate - demand(target)
		want := min(difference/2, max(mean-demand(target), difference/8))
		dirs, carried := c.choose(tops, want, overshoot*want)
		if carried < leastShare*want { // Every subtree that would help is hotter than was wanted.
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
		moves = append(moves, move)
		rate -= carried
	}
	return moves
}

// chooser picks subtrees for the moves of one round.
type chooser struct {
	*Balancer
	settings tuning.Balancer
	// taken holds the rate that has gone from each directory, or from below it.
	taken map[id.Inode]float64

	chosen        []*hotDir
	carried, most float64
	want          float64
	room          int // in inodes
}

func (c *chooser) choose(tops []*hotDir, want, most float64) ([]*hotDir, float64) {
	c.chosen, c.carried = nil, 0
	c.want, c.most = want, most
	c.room = c.settings.MaxInodes
	c.descend(tops)
	return c.chosen, c.carried
}

// descend takes whole subtrees where they fit, hottest first, and only then parts of the others.
func (c *chooser) descend(dirs []*hotDir) {
	const enough = 0.85
	var tooLarge []*hotDir
	for _, s := range dirs {
		rate := s.rate()
		switch {
		case c.carried >= enough*c.want || len(c.chosen) == maxDirsPerMove:
			return
		case s.age < c.settings.Patience || c.taken[s.Inode] >= rate || rate < c.want/maxDirsPerMove:
		case c.taken[s.Inode] == 0 && c.carried+rate <= c.most && c.reserve(s):
			c.chosen = append(c.chosen, s)
			c.carried += rate
		default:
			tooLarge = append(tooLarge, s)
		}
	}
	for _, s := range tooLarge {
		c.descend(s.children)
	}
}

// reserve takes room for a subtree, if it has rested and is small enough.
func (c *chooser) reserve(s *hotDir) bool {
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

func (c *chooser) take(dirs []*hotDir) {
	for _, s := range dirs {
		above := s
		for depth := 0; above != nil && depth < maxDepth; depth++ {
			c.taken[above.Inode] += s.rate()
			above = c.heat[above.Parent]
		}
	}
}
