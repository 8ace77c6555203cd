package topology

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
)

func everyone(id.Node) bool { return true }

func mapOf(domains ...string) *Map {
	m := Found(Node{Roles: AllRoles, Domain: domains[0]})
	for _, domain := range domains[1:] {
		m.Add(Node{Roles: AllRoles, Domain: domain})
		m.Arrange(everyone)
	}
	return m
}

func TestAReplicaMovesOnlyForAReason(t *testing.T) {
	expect := func(m *Map, want string) {
		t.Helper()
		m.Arrange(func(n id.Node) bool { return !m.Node(n).Out })
		if fmt.Sprint(m.Core().Nodes) != want {
			t.Errorf("the core is %v, want %s", m.Core().Nodes, want)
		}
	}
	expect(mapOf("a", "a", "b", "c"), "[1 3 4]")
	m := mapOf("", "", "", "")
	expect(m, "[1 2 3]")
	m.Node(2).Out = true
	expect(m, "[1 3 4]")
	m.Node(2).Out = false
	expect(m, "[1 3 4]")
	m.Node(1).Intent = Drain
	expect(m, "[3 4 2]")
	m.Node(3).Out = true
	expect(m, "[3 4 2]")
}

func without(nodes []id.Node, node id.Node) []id.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n id.Node) bool { return n == node })
}

func TestStepsReachAnyMembersAndNeverLoseTheMajority(t *testing.T) {
	for seed := range uint64(3000) {
		random := rand.New(rand.NewPCG(seed, 0))
		some := func() (nodes []id.Node) {
			for _, n := range random.Perm(5)[:1+random.IntN(3)] {
				nodes = append(nodes, id.Node(n+1))
			}
			return nodes
		}
		from, to := Rank{Nodes: some()}, Rank{Nodes: some()}
		g, down := Group{Leader: from.Nodes[0], Voters: from.Voters(), Learners: from.Nodes[len(from.Voters()):]}, id.Node(1+random.IntN(9))
		g.Up = func(n id.Node) bool { return n != down || n == from.Nodes[0] }
		g.Ready = func(n id.Node) bool { return g.Up(n) && slices.Contains(slices.Concat(g.Voters, g.Learners), n) }
		for steps, step := 0, to.NextStep(g); step.Action != Wait; steps, step = steps+1, to.NextStep(g) {
			if step.Action == HandOverLead {
				g.Leader = step.Node
				continue
			}
			g.Voters, g.Learners = without(g.Voters, step.Node), without(g.Learners, step.Node)
			if step.Action == Promote {
				g.Voters = append(g.Voters, step.Node)
			} else if step.Action != Expel {
				g.Learners = append(g.Learners, step.Node)
			}
			if steps > 20 || !Majority(g.Voters, g.Up) || !slices.Contains(g.Voters, g.Leader) {
				t.Fatalf("seed %d: from %v to %v with %d down, %v leaves %v", seed, from.Nodes, to.Nodes, down, step, g.Voters)
			}
		}
		sorted := func(nodes ...[]id.Node) string {
			return fmt.Sprint(slices.Sorted(slices.Values(slices.Concat(nodes...))))
		}
		if !slices.Contains(to.Nodes, down) && (sorted(g.Voters) != sorted(to.Voters()) || sorted(g.Voters, g.Learners) != sorted(to.Nodes)) {
			t.Fatalf("seed %d: from %v to %v with %d down, it stops at %v and %v", seed, from.Nodes, to.Nodes, down, g.Voters, g.Learners)
		}
	}
}

func TestEachNodeGetsARankToLeadAndAFairShareOfReplicas(t *testing.T) {
	for size := 1; size <= 20; size++ {
		m := mapOf(make([]string, size)...)
		m.Arrange(everyone)
		homes, replicas := map[id.Node]bool{}, slices.Collect(maps.Values(m.countReplicas()))
		for _, r := range m.Ranks {
			homes[r.Home] = true
			if !slices.Contains(r.Voters(), r.Home) {
				t.Errorf("of %d nodes, %d is to lead %+v", size, r.Home, r)
			}
		}
		if len(m.Ranks) != size || size != 2 && len(homes) != size || slices.Max(replicas) > Replicas+1 {
			t.Errorf("%d nodes have %+v", size, m.Ranks)
		}
		settled := fmt.Sprint(m.Ranks)
		m.Arrange(everyone)
		if fmt.Sprint(m.Ranks) != settled {
			t.Errorf("%s became %v for no reason", settled, m.Ranks)
		}
	}
}
