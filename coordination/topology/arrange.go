package topology

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

// MaxRanks bounds the ranks, which are never deleted.
const MaxRanks = 256

// Arrange gives the cluster a rank for each metadata node, and chooses the nodes and
// the leader of every rank. A replica stays where it is unless its node is leaving,
// or another node can do better: by being up where this one is out, by adding a
// failure domain, or by having at least two replicas fewer.
func (m *Map) Arrange(up func(id.Node) bool) {
	for i := range m.Ranks {
		m.place(&m.Ranks[i], up)
	}
	for len(m.Ranks) < m.RanksDue(up) {
		r := Rank{ID: id.Rank(len(m.Ranks))}
		m.place(&r, up)
		r.Founders = slices.Clone(r.Voters())
		m.Ranks = append(m.Ranks, r)
	}
	m.spreadLeaders()
}

// RanksDue returns how many ranks the nodes that are up call for.
func (m *Map) RanksDue(up func(id.Node) bool) int {
	return min(len(m.where(func(n *Node) bool { return n.Offers(Meta) && !n.Out && up(n.ID) })), MaxRanks)
}

func (m *Map) place(r *Rank, up func(id.Node) bool) {
	chosen := m.choose(r, up)
	if len(chosen) == 0 {
		return
	}
	kept := slices.DeleteFunc(slices.Clone(r.Nodes), func(n id.Node) bool { return !slices.Contains(chosen, n) })
	added := slices.DeleteFunc(chosen, func(n id.Node) bool { return slices.Contains(kept, n) })
	nodes := slices.Concat(kept, added)
	// The first of a pair is its only voter. All ranks have the same, so that the other node may fail.
	if len(nodes) == 2 {
		newVoterIsDown := r.ID == 0 && !slices.Equal(nodes, r.Nodes) && !up(nodes[0])
		differsFromCore := r.ID > 0 && nodes[1] == m.Core().Nodes[0]
		if newVoterIsDown || differsFromCore {
			slices.Reverse(nodes)
		}
	}
	r.Nodes = nodes
}

func (m *Map) choose(r *Rank, up func(id.Node) bool) (chosen []id.Node) {
	candidates := m.where(func(n *Node) bool {
		return n.Offers(Meta) && (slices.Contains(r.Nodes, n.ID) || up(n.ID) && !n.Out)
	})
	replicas := m.countReplicas()
	// drawbacks lists what speaks against a node, gravest first.
	drawbacks := func(n *Node) []int {
		crowded := slices.ContainsFunc(chosen, func(other id.Node) bool { return n.SharesDomain(m.Node(other)) })
		newcomer := oneIf(!slices.Contains(r.Nodes, n.ID))
		// Rank 0 takes etcd with it, and does not move just to even things out.
		return []int{oneIf(n.Out), oneIf(crowded), newcomer * oneIf(r.ID == 0), replicas[n.ID] + newcomer, newcomer}
	}
	for len(chosen) < Replicas && len(candidates) > 0 {
		best := slices.MinFunc(candidates, func(a, b *Node) int { return slices.Compare(drawbacks(a), drawbacks(b)) })
		chosen = append(chosen, best.ID)
		candidates = slices.DeleteFunc(candidates, func(n *Node) bool { return n == best })
	}
	return chosen
}

// spreadLeaders matches ranks to voters. It raises the number that a node may
// lead only when no chain of exchanges makes room, so the spread is the best there is.
func (m *Map) spreadLeaders() {
	led := map[id.Node][]*Rank{}
	eligible := func(r *Rank) []id.Node {
		if in := slices.DeleteFunc(slices.Clone(r.Voters()), func(n id.Node) bool { return m.Node(n).Out }); len(in) > 0 {
			return in
		}
		return r.Voters()
	}
	var seat func(r *Rank, most int, tried map[id.Node]bool) bool
	seat = func(r *Rank, most int, tried map[id.Node]bool) bool {
		voters := eligible(r)
		if i := slices.IndexFunc(voters, func(n id.Node) bool { return len(led[n]) < most }); i >= 0 {
			r.Home = voters[i]
			led[r.Home] = append(led[r.Home], r)
			return true
		}
		for _, n := range voters {
			if tried[n] {
				continue
			}
			tried[n] = true
			for i, other := range led[n] {
				if seat(other, most, tried) {
					r.Home = n
					led[n][i] = r
					return true
				}
			}
		}
		return false
	}
	var waiting []*Rank
	for i := range m.Ranks {
		if len(m.Ranks[i].Nodes) > 0 {
			waiting = append(waiting, &m.Ranks[i])
		}
	}
	for most := 1; len(waiting) > 0; most++ {
		waiting = slices.DeleteFunc(waiting, func(r *Rank) bool { // Those that can stay go first.
			stays := slices.Contains(eligible(r), r.Home) && len(led[r.Home]) < most
			if stays {
				led[r.Home] = append(led[r.Home], r)
			}
			return stays
		})
		waiting = slices.DeleteFunc(waiting, func(r *Rank) bool { return seat(r, most, map[id.Node]bool{}) })
	}
}

func (m *Map) countReplicas() map[id.Node]int {
	counts := map[id.Node]int{}
	for _, r := range m.Ranks {
		for _, n := range r.Nodes {
			counts[n]++
		}
	}
	return counts
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
