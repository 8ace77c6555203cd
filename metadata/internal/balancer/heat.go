package balancer

import (
	"cmp"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

const (
	// maxDepth bounds the walk from a sample to the top of its subtree.
	maxDepth = 256
	// A directory is forgotten below this many requests a second, or this share of its rank's.
	coldRate  = 0.05
	coldShare = 1e-4
)

// heat is the directories that have had requests lately, and their ancestors.
type heat map[id.Inode]*spot

// spot is a directory, with the requests a second in it and below it.
type spot struct {
	Dir
	smoothed, latest float64
	// age counts the rounds for which it has had requests without a break.
	age      int
	children []*spot // hottest first
}

// rate does not count on load that has just begun, or that has just ended.
func (s *spot) rate() float64 { return min(s.smoothed, 2*s.latest) }

// update charges each sample to its directory and the ancestors, each of which is looked up once.
func (h heat) update(tree Tree, samples []id.Inode, rate float64) {
	homes, dirs, counts, found := map[id.Inode]id.Inode{}, map[id.Inode]Dir{}, map[id.Inode]int{}, 0
	home := func(ino id.Inode) Dir {
		if _, known := homes[ino]; !known {
			dir, _ := tree.DirOf(ino)
			if dir.Pinned {
				dir.Parent = 0 // It does not move with its parent.
			}
			homes[ino], homes[dir.Inode], dirs[dir.Inode] = dir.Inode, dir.Inode, dir
		}
		return dirs[homes[ino]]
	}
	for _, ino := range samples {
		dir := home(ino)
		if dir.Inode != 0 {
			found++
		}
		for depth := 0; dir.Inode != 0 && depth < maxDepth; depth++ {
			counts[dir.Inode]++
			if dir.Parent == 0 {
				break
			}
			dir = home(dir.Parent)
		}
	}
	for ino := range counts {
		if h[ino] == nil {
			h[ino] = &spot{}
		}
		h[ino].Dir = dirs[ino]
	}
	for ino, s := range h {
		s.latest, s.age = rate*float64(counts[ino])/float64(max(found, 1)), s.age+1
		if counts[ino] == 0 {
			s.age = 0
		}
		s.smoothed = (s.smoothed + s.latest) / 2
		if s.age == 0 && s.smoothed < max(coldRate, coldShare*rate) {
			delete(h, ino)
		}
	}
}

// tops links the spots into trees, and returns those that are not pinned, hottest first.
func (h heat) tops() (tops []*spot) {
	all := make([]*spot, 0, len(h))
	for _, s := range h {
		s.children = nil
		if s.age > 0 {
			all = append(all, s)
		}
	}
	slices.SortFunc(all, func(a, b *spot) int { return cmp.Or(cmp.Compare(b.rate(), a.rate()), cmp.Compare(a.Inode, b.Inode)) })
	for _, s := range all {
		if parent := h[s.Parent]; parent != nil {
			parent.children = append(parent.children, s)
		} else if s.Parent == 0 && !s.Pinned {
			tops = append(tops, s)
		}
	}
	return tops
}
