package topology

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

// Group is a Raft group, a rank's or etcd's, as its leader sees it.
type Group struct {
	Leader           id.Node
	Voters, Learners []id.Node
	// Up reports whether a node can be reached, and Ready whether a member has also caught up.
	Up, Ready func(id.Node) bool
}

// Action is a kind of change to a group.
type Action uint8

// The actions.
const (
	Wait Action = iota
	AddLearner
	Promote
	Demote
	Expel
	HandOverLead
)

func (a Action) String() string {
	return [...]string{"wait for", "add", "promote", "demote", "expel", "hand the lead to"}[a]
}

// Step is one change to one member.
type Step struct {
	Action Action
	Node   id.Node
}

// NextStep returns the next change that takes a group towards the rank's nodes.
// No step leaves the group without a live majority.
func (r *Rank) NextStep(g Group) Step {
	members, voters := slices.Concat(g.Voters, g.Learners), r.Voters()
	votes := func(n id.Node) bool { return slices.Contains(g.Voters, n) }
	for _, n := range members {
		// A learner, or a voter that is down, adds nothing to a majority, and can go first.
		if !slices.Contains(r.Nodes, n) && (!votes(n) || !g.Up(n)) {
			return Step{Expel, n}
		}
	}
	for _, n := range r.Nodes {
		if !slices.Contains(members, n) && g.Up(n) {
			return Step{AddLearner, n}
		}
	}
	// Promotions wait for each other, so that a group of one passes quickly through two.
	if slices.ContainsFunc(voters, func(n id.Node) bool { return !votes(n) && !g.Ready(n) }) {
		return Step{}
	}
	if i := slices.IndexFunc(voters, func(n id.Node) bool { return !votes(n) }); i >= 0 {
		return Step{Promote, voters[i]}
	}
	if !slices.Contains(voters, g.Leader) {
		if i := slices.IndexFunc(voters, g.Ready); i >= 0 {
			return Step{HandOverLead, voters[i]}
		}
		return Step{}
	}
	return r.shed(g)
}

// shed takes the vote from one member that should not have it.
func (r *Rank) shed(g Group) Step {
	for _, n := range g.Voters {
		rest := slices.DeleteFunc(slices.Clone(g.Voters), func(other id.Node) bool { return other == n })
		switch {
		case slices.Contains(r.Voters(), n) || !Majority(rest, g.Ready):
		case slices.Contains(r.Nodes, n):
			return Step{Demote, n}
		default:
			return Step{Expel, n}
		}
	}
	return Step{}
}
