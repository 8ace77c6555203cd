package rank

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

// judge says which replicas are wrong. It goes by the majority. Where every member has answered and
// there is none, as in a pair, it goes by the leader, whose state clients have been shown.
//
// Either way the winner must pass an audit before it overwrites anything. A majority proves
// little by itself, since a replica that took a snapshot from a bad leader agrees with it.
func (l *leader) judge(ctx context.Context, digests map[id.Node]replica.Digest, members int) (Comparison, error) {
	compared := slices.Sorted(maps.Keys(digests))
	winner, found := majority(digests)
	if !found && len(digests) < members {
		return Comparison{Compared: compared, Undecided: true}, nil
	}
	if !found {
		winner = l.hosted.Node
	}
	losers := slices.DeleteFunc(slices.Clone(compared), func(node id.Node) bool { return digests[node] == digests[winner] })
	if len(losers) == 0 {
		return Comparison{Compared: compared}, nil
	}
	findings, err := auditReplica.Call(ctx, l.mesh, winner, &rankID{l.hosted.Rank})
	if err != nil {
		return Comparison{}, fmt.Errorf("audit the replica on node %d: %w", winner, err)
	}
	if len(findings.Problems) > 0 {
		l.env.Log.Error("the replica that the others would be rebuilt from fails its audit",
			"rank", l.hosted.Rank, "node", winner, "problem", findings.Problems[0])
		return Comparison{Compared: compared, Undecided: true}, nil
	}
	return Comparison{Compared: compared, Diverged: losers}, nil
}

// majority returns a replica whose digest more than half have, if there is one.
func majority(digests map[id.Node]replica.Digest) (id.Node, bool) {
	counts := map[replica.Digest]int{}
	for node, digest := range digests {
		counts[digest]++
		if 2*counts[digest] > len(digests) {
			return node, true
		}
	}
	return 0, false
}

// auditAlone returns the first of the problems that show in this replica without the other ranks.
func (h *hosted) auditAlone(ctx context.Context) (*Findings, error) {
	moment := h.Machine.Moment()
	defer moment.Close()
	var first Findings
	keep := func(part *Findings) error {
		if first.Problems == nil {
			first.Problems = part.Problems
		}
		return nil
	}
	a := auditor{emit: keep}
	if _, err := moment.Audit(ctx, &a); err != nil {
		return nil, err
	}
	return &first, keep(&a.Findings)
}
