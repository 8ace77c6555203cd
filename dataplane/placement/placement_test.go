package placement

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
)

func grown(m *topology.Map, count int, weights ...topology.Weight) *topology.Map {
	m = m.Clone()
	for i := range count {
		m.Add(topology.Node{Roles: topology.Store, Weight: weights[i%len(weights)]})
	}
	return m
}

func hundred() *topology.Map { return grown(&topology.Map{}, 100, 2000, 4000, 8000, 12000, 16000) }

func totalWeight(m *topology.Map) (total float64) {
	for _, n := range m.Nodes {
		total += float64(n.Weight)
	}
	return total
}

// moves calls visit for each copy that one table has and another has not.
func moves(from, to *Table, visit func(to id.Node)) {
	for group := range id.Group(id.Groups) {
		for _, node := range to.Of(group).Nodes() {
			if !from.Of(group).Has(node) {
				visit(node)
			}
		}
	}
}

func TestEachOfAHundredServersHoldsItsShare(t *testing.T) {
	m, held, worst := hundred(), map[id.Node]float64{}, 0.0
	moves(New(&topology.Map{}), New(m), func(node id.Node) { held[node]++ })
	for _, n := range m.Nodes {
		share := topology.Replicas * id.Groups * float64(n.Weight) / totalWeight(m)
		worst = max(worst, math.Abs(held[n.ID]/share-1))
	}
	t.Logf("the worst is %.1f%% off its share", 100*worst)
	if worst > 0.1 {
		t.Fail()
	}
}

func TestGrowthMovesTheLeastAndOnlyToNewServers(t *testing.T) {
	before := hundred()
	after, moved := grown(before, 10, 8000, 20000), 0.0
	moves(New(before), New(after), func(node id.Node) {
		moved++
		if node <= before.LastNode {
			t.Fatalf("a copy moved to old node %d", node)
		}
	})
	least := topology.Replicas * id.Groups * (1 - totalWeight(before)/totalWeight(after))
	t.Logf("%.3f times the minimum moved", moved/least)
	if moved > 1.1*least {
		t.Fail()
	}
}

func TestOnlyTheCopiesOfAServerThatIsOutMove(t *testing.T) {
	before := grown(&topology.Map{}, 7, 1, 2)
	after := before.Clone()
	after.Nodes[3].Out = true
	from, to := New(before), New(after)
	moves(to, from, func(left id.Node) {
		if left != 4 {
			t.Fatalf("a copy left node %d", left)
		}
	})
	if slices.ContainsFunc([]id.Group{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, func(g id.Group) bool { return to.Of(g).Has(4) }) {
		t.Error("it still holds a group")
	}
}

func TestCopiesAreInAsManyDomainsAsThereAre(t *testing.T) {
	for domains := 1; domains <= 4; domains++ {
		m := grown(&topology.Map{}, 9, 1, 5)
		for i := range m.Nodes {
			m.Nodes[i].Domain = fmt.Sprint(i % domains)
		}
		table := New(m)
		for group := range id.Group(2000) {
			used, nodes := map[string]bool{}, map[id.Node]bool{}
			for _, node := range table.Of(group).Nodes() {
				used[m.Node(node).Domain], nodes[node] = true, true
			}
			if len(nodes) != 3 || len(used) != min(domains, 3) {
				t.Fatalf("with %d domains, group %d is on %v", domains, group, table.Of(group))
			}
		}
	}
}

// A change here would move nearly every object of every cluster.
func TestPlacementNeverChanges(t *testing.T) {
	table, digest := New(hundred()), uint64(0)
	for group := range id.Group(10_000) {
		for _, node := range table.Of(group) {
			digest = digest*31 + uint64(node)
		}
	}
	if digest != 0x52b8b9d9ef97d934 {
		t.Errorf("the digest is %#x", digest)
	}
}
