package balancer

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
)

// The simulated tree is a root, its directories, and fanOut leaves in each.
const top id.Inode = 1
const fanOut = 16

// world is ranks with real balancers, on a simulated tree and clock.
type world struct {
	settings  tuning.Balancer
	random    *rand.Rand
	now       time.Time
	dirs      map[id.Inode]*place
	leaves    []id.Inode
	balancers []*Balancer
	loads     []coordination.RankLoad
	// demand is the requests a second to each leaf.
	demand map[id.Inode]float64
	moves  int
}

type place struct {
	Dir
	rank     id.Rank
	files    int
	children []id.Inode
}

func newWorld(ranks, dirs int, seed uint64) *world {
	w := &world{
		settings: tuning.Defaults().Balancer, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0),
		dirs: map[id.Inode]*place{top: {Dir: Dir{Inode: top}}}, demand: map[id.Inode]float64{}, loads: make([]coordination.RankLoad, ranks),
	}
	add := func(parent id.Inode) id.Inode {
		ino := id.Inode(len(w.dirs) + 1)
		w.dirs[ino], w.dirs[parent].children = &place{Dir: Dir{Inode: ino, Parent: parent}, files: 100}, append(w.dirs[parent].children, ino)
		return ino
	}
	for range dirs {
		for parent, i := add(top), 0; i < fanOut; i++ {
			w.leaves = append(w.leaves, add(parent))
		}
	}
	for rank := range id.Rank(ranks) {
		w.balancers = append(w.balancers, New(rank, part{w, rank}))
	}
	return w
}

// part is what one rank has.
type part struct {
	*world
	rank id.Rank
}

func (p part) DirOf(ino id.Inode) (Dir, bool) {
	found := p.dirs[ino]
	if found.rank != p.rank {
		return Dir{}, false
	}
	dir := found.Dir
	if dir.Parent != 0 && p.dirs[dir.Parent].rank != p.rank {
		dir.Parent = 0
	}
	return dir, true
}

func (p part) Subdirs(dir id.Inode, _ int) []id.Inode { return slices.Clone(p.dirs[dir].children) }

// visit walks what would move with a directory.
func (p part) visit(dir id.Inode, do func(*place)) {
	for _, child := range p.dirs[dir].children {
		if p.dirs[child].rank == p.rank && !p.dirs[child].Pinned {
			p.visit(child, do)
		}
	}
	do(p.dirs[dir])
}

func (p part) Size(dir id.Inode, limit int) (size int) {
	p.visit(dir, func(d *place) { size += 1 + d.files })
	return min(size, limit)
}

func (p part) Roots() (roots []id.Inode) {
	for ino := range id.Inode(len(p.dirs)) {
		if dir, here := p.DirOf(ino + 1); here && dir.Parent == 0 {
			roots = append(roots, dir.Inode)
		}
	}
	return roots
}

// round lets each rank decide on the others' figures of up to a round ago, and
// returns how many times the mean the busiest served.
func (w *world) round() float64 {
	w.now = w.now.Add(w.settings.Interval)
	rounds, rates := make([]Round, len(w.balancers)), make([]float64, len(w.balancers))
	for _, d := range w.dirs {
		rounds[d.rank].Inodes += uint64(1 + d.files)
	}
	total := 0.0
	for _, leaf := range w.leaves {
		rates[w.dirs[leaf].rank] += w.demand[leaf]
		total += w.demand[leaf]
	}
	for _, leaf := range w.leaves {
		if rank := w.dirs[leaf].rank; w.demand[leaf] > 0 {
			// A small rank gets fewer samples than a real one, which saves time and adds noise.
			expected := float64(min(2048, 128+rounds[rank].Inodes/50)) * w.demand[leaf] / rates[rank]
			count := max(int(expected+math.Sqrt(expected)*w.random.NormFloat64()+w.random.Float64()), 0)
			rounds[rank].Samples = append(rounds[rank].Samples, slices.Repeat([]id.Inode{leaf}, count)...)
		}
	}
	taken := map[id.Rank]bool{} // A rank admits one migration at a time.
	for _, rank := range w.random.Perm(len(w.balancers)) {
		r, rate := rounds[rank], rates[rank]*(0.9+0.2*w.random.Float64())
		r.Now, r.Length, r.CPU, r.Requests = w.now, w.settings.Interval, min(rate/20_000, 1), uint64(rate*w.settings.Interval.Seconds())
		w.loads[rank] = w.balancers[rank].Observe(w.settings, r)
		for _, move := range w.balancers[rank].Plan(w.settings, w.published()) {
			if !taken[move.To] {
				taken[move.To] = true
				w.carryOut(id.Rank(rank), move)
			}
		}
	}
	return slices.Max(rates) / (total / float64(len(rates)))
}

func (w *world) published() []coordination.RankLoad {
	for rank := range w.loads {
		w.loads[rank].Rank = id.Rank(rank)
	}
	return w.loads
}

func (w *world) carryOut(from id.Rank, move Move) {
	w.moves++
	for _, dir := range move.Dirs {
		part{w, from}.visit(dir, func(d *place) { d.rank = move.To })
		w.dirs[dir].Moved = w.now
	}
}

// run returns the imbalance of each round.
func (w *world) run(d time.Duration) (imbalances []float64) {
	for range d / w.settings.Interval {
		imbalances = append(imbalances, w.round())
	}
	return imbalances
}
