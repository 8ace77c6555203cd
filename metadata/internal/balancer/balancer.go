// Package balancer decides which subtrees a rank gives away, and to whom. It
// follows Yang Lin's dynamic subtree partitioning (2011), with safeguards
// against the thrashing that such balancers are known for.
//
// It has no clock, network or storage of its own, so it can be simulated.
//
// Locking: a Balancer belongs to one goroutine.
package balancer

import (
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
)

// Dir is a directory on the balancer's rank.
type Dir struct {
	Inode id.Inode
	// Parent is zero at the top of a subtree.
	Parent id.Inode
	Pinned bool
	Moved  time.Time
}

// Tree is the part of the namespace that a rank has.
type Tree interface {
	// DirOf returns the directory that an inode is, or lives in.
	DirOf(id.Inode) (Dir, bool)
	// Size counts the inodes that would move with a directory, up to limit.
	Size(dir id.Inode, limit int) int
	Subdirs(dir id.Inode, limit int) []id.Inode
	Roots() []id.Inode
}

// Round is what a rank has done since the last.
type Round struct {
	Now      time.Time
	Length   time.Duration
	CPU      float64 // the share of its node's processors that was used
	Requests uint64
	// Samples are the targets of some of the requests, chosen evenly.
	Samples []id.Inode
	Inodes  uint64
	Splits  int
}

// Move is a decision.
type Move struct {
	Dirs []id.Inode
	To   id.Rank
	// Release means that they are to follow their parents, wherever those are.
	Release bool
	Reason  string
}

// Balancer decides for one rank.
type Balancer struct {
	tree Tree
	own  coordination.RankLoad
	last Round
	peak float64
	heat heat
	// overloadedFor counts the rounds for which the rank has been overloaded.
	overloadedFor int
	// shedding is set for some rounds after it has given load away.
	shedding bool
	// sinceMove counts the rounds since its own figures last changed by a move.
	sinceMove int
	// lastEvenOut is when it last looked for idle subtrees to move, to even out the number of inodes.
	lastEvenOut time.Time
}

// New returns a balancer that has seen no load.
func New(rank id.Rank, tree Tree) *Balancer {
	return &Balancer{tree: tree, own: coordination.RankLoad{Rank: rank}, heat: heat{}}
}

// minCPU keeps the load of a node that hardly works from being noise.
const minCPU = 0.01

// Observe takes in a round, and returns the load to publish.
func (b *Balancer) Observe(s tuning.Balancer, r Round) coordination.RankLoad {
	rate := float64(r.Requests) / r.Length.Seconds()
	load := max(r.CPU, minCPU) * rate * s.Interval.Seconds()
	weight := s.Rise
	if load < b.own.Load {
		weight = s.Fall
	}
	b.own.Load += weight * (load - b.own.Load)
	b.peak = max(b.peak*s.PeakDecay, b.own.Load)
	if b.sinceMove < settleRounds {
		b.peak = b.own.Load // A fall that its own move caused is no sign that the load is ending.
	}
	// The load is smoothed heavily, so it decides whether to move, and the rate how much.
	// The rate from before a move no longer applies.
	b.sinceMove++
	if b.sinceMove == 1 {
		b.own.Rate = rate
	}
	b.own.Rate = (b.own.Rate + rate) / 2
	b.own.Latest = rate
	b.own.Inodes = r.Inodes
	b.last = r
	if b.lastEvenOut.IsZero() {
		b.lastEvenOut = r.Now
	}
	b.heat.update(b.tree, r.Samples, rate)
	return b.own
}
