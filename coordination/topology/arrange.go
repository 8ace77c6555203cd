package topology

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

// Arrange chooses the nodes of every rank. A replica stays where it is unless
// its node is leaving, or another node can do better: by being up where this
// one is out, or by adding a failure domain.
func (m *Map) Arrange(up func(id.Node) bool) {
	for i := range m.Ranks {
		r := &m.Ranks[i]
		chosen := m.choose(r, up)
		if len(chosen) == 0 {
			continue
		}
		kept := slices.DeleteFunc(slices.Clone(r.Nodes), func(n id.Node) bool { return !slices.Contains(chosen, n) })
		added := slices.DeleteFunc(chosen, func(n id.Node) bool { return slices.Contains(kept, n) })
		nodes := slices.Concat(kept, added)
		// The first of a pair is its only voter.
		if len(nodes) == 2 && !slices.Equal(nodes, r.Nodes) && !up(nodes[0]) {
			slices.Reverse(nodes)
		}
		r.Nodes = nodes
	}
}

func (m *Map) choose(r *Rank, up func(id.Node) bool) (chosen []id.Node) {
	candidates := m.where(func(n *Node) bool {
		return n.Offers(Meta) && (slices.Contains(r.Nodes, n.ID) || up(n.ID) && !n.Out)
	})
	// drawbacks lists what speaks against a node, gravest first.
	drawbacks := func(n *Node) []int {
		crowded := slices.ContainsFunc(chosen, func(other id.Node) bool { return n.SharesDomain(m.Node(other)) })
		return []int{oneIf(n.Out), oneIf(crowded), oneIf(!slices.Contains(r.Nodes, n.ID)), m.replicasOn(n.ID)}
	}
	for len(chosen) < Replicas && len(candidates) > 0 {
		best := slices.MinFunc(candidates, func(a, b *Node) int { return slices.Compare(drawbacks(a), drawbacks(b)) })
		chosen = append(chosen, best.ID)
		candidates = slices.DeleteFunc(candidates, func(n *Node) bool { return n == best })
	}
	return chosen
}

func (m *Map) replicasOn(node id.Node) (count int) {
	for _, r := range m.Ranks {
		count += oneIf(slices.Contains(r.Nodes, node))
	}
	return count
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
