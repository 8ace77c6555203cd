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
type heat map[id.Inode]*hotDir

// hotDir is a directory, with the requests a second in it and below it.
type hotDir struct {
	Dir
	smoothed, latest float64
	// age counts the rounds for which it has had requests without a break.
	age      int
	children []*hotDir // hottest first
}

// rate discounts load that has only just begun, and load that has just ended.
func (s *hotDir) rate() float64 { return min(s.smoothed, 2*s.latest) }

// update charges each sample to its directory and the ancestors, each of which is looked up once.
func (h heat) update(tree Tree, samples []id.Inode, rate float64) {
	dirIDs := map[id.Inode]id.Inode{} // of each inode that has been looked up
	dirs := map[id.Inode]Dir{}
	counts := map[id.Inode]int{}
	found := 0
	dirOf := func(ino id.Inode) Dir {
		if _, known := dirIDs[ino]; !known {
			dir, _ := tree.DirOf(ino)
			if dir.Pinned {
				dir.Parent = 0 // It does not move with its parent.
			}
			dirIDs[ino] = dir.Inode
			dirIDs[dir.Inode] = dir.Inode
			dirs[dir.Inode] = dir
		}
		return dirs[dirIDs[ino]]
	}
	for _, ino := range samples {
		dir := dirOf(ino)
		if dir.Inode != 0 {
			found++
		}
		for depth := 0; dir.Inode != 0 && depth < maxDepth; depth++ {
			counts[dir.Inode]++
			if dir.Parent == 0 {
				break
			}
			dir = dirOf(dir.Parent)
		}
	}
	for ino := range counts {
		if h[ino] == nil {
			h[ino] = &hotDir{}
		}
		h[ino].Dir = dirs[ino]
	}
	for ino, s := range h {
		s.latest = rate * float64(counts[ino]) / float64(max(found, 1))
		s.age++
		if counts[ino] == 0 {
			s.age = 0
		}
		s.smoothed = (s.smoothed + s.latest) / 2
		if s.age == 0 && s.smoothed < max(coldRate, coldShare*rate) {
			delete(h, ino)
		}
	}
}

// tops links the directories into trees, and returns those that are not pinned, hottest first.
func (h heat) tops() (tops []*hotDir) {
	all := make([]*hotDir, 0, len(h))
	for _, s := range h {
		s.children = nil
		if s.age > 0 {
			all = append(all, s)
		}
	}
	slices.SortFunc(all, func(a, b *hotDir) int {
		return cmp.Or(cmp.Compare(b.rate(), a.rate()), cmp.Compare(a.Inode, b.Inode))
	})
	for _, s := range all {
		if parent := h[s.Parent]; parent != nil {
			parent.children = append(parent.children, s)
		} else if s.Parent == 0 && !s.Pinned {
			tops = append(tops, s)
		}
	}
	return tops
}
