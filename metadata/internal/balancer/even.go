package balancer

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
)

// searchLimit is how many directories one search for idle subtrees looks at.
const searchLimit = 256

// evenOut makes at most one move of idle subtrees, for the sake of space.
func (b *Balancer) evenOut(s tuning.Balancer, others []coordination.RankLoad) []Move {
	if b.last.Splits > manySplits {
		idle := slices.DeleteFunc(b.tree.Roots(), func(dir id.Inode) bool { return !b.idleAndMovable(s, dir) })
		if len(idle) > 0 {
			return []Move{{
				Dirs:    idle[:min(len(idle), maxDirsPerMove)],
				Release: true,
				Reason:  fmt.Sprintf("rank %d has %d split points", b.own.Rank, b.last.Splits),
			}}
		}
	}
	emptiest := slices.MinFunc(others, func(x, y coordination.RankLoad) int { return cmp.Compare(x.Inodes, y.Inodes) })
	if b.own.Inodes < emptiest.Inodes+uint64(s.InodeGap) || float64(b.own.Inodes) < s.Ratio*float64(emptiest.Inodes) {
		return nil
	}
	most := min(s.MaxInodes, int(b.own.Inodes-emptiest.Inodes)/2)
	move := Move{To: emptiest.Rank}
	room := most
	// The order differs each time, so that a part with nothing to give does not use up every search.
	random := rand.New(rand.NewPCG(uint64(b.last.Now.UnixNano()), 0))
	shuffled := func(dirs []id.Inode) []id.Inode {
		random.Shuffle(len(dirs), func(i, j int) { dirs[i], dirs[j] = dirs[j], dirs[i] })
		return dirs
	}
	pending := shuffled(b.tree.Roots())
	for looked := 0; len(pending) > 0 && looked < searchLimit && room > most/4 && len(move.Dirs) < maxDirsPerMove; looked++ {
		ino := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		dir, found := b.tree.DirOf(ino)
		if !found || dir.Pinned {
			continue
		}
		size := b.tree.Size(ino, room)
		switch {
		case size >= room || !b.idleAndMovable(s, ino):
			pending = append(pending, shuffled(b.tree.Subdirs(ino, s.MaxInodes))...)
		case size >= most/(2*maxDirsPerMove):
			move.Dirs = append(move.Dirs, ino)
			room -= size
		}
	}
	if move.Dirs == nil {
		return nil
	}
	move.Reason = fmt.Sprintf("rank %d had %d inodes and rank %d %d; these are idle",
		b.own.Rank, b.own.Inodes, emptiest.Rank, emptiest.Inodes)
	return []Move{move}
}

func (b *Balancer) idleAndMovable(s tuning.Balancer, ino id.Inode) bool {
	dir, found := b.tree.DirOf(ino)
	return found && !dir.Pinned && b.heat[ino] == nil && b.last.Now.Sub(dir.Moved).Abs() >= s.Rest
}
