package check

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// compareReplicas has each rank compare digests now. A replica that differs is rebuilt, as after any comparison.
func (c Checker) compareReplicas(ctx context.Context, seen *survey.Survey, found *Checked) error {
	for _, r := range seen.Map.Ranks {
		outcome, err := c.Ranks.Compare(ctx, r.ID)
		switch {
		case errors.Is(err, coordination.ErrUpgradeNeeded):
			found.Notes = append(found.Notes, err.Error())
			return nil
		case err != nil:
			return fmt.Errorf("compare the replicas of rank %d: %w", r.ID, err)
		case outcome.Undecided:
			found.note(fmt.Sprintf("rank %d: the replicas on nodes %v differ, and none is known to be sound", r.ID, outcome.Compared))
		}
		if len(outcome.Compared) > 1 {
			found.Replicas += len(outcome.Compared)
		}
		for _, node := range r.Nodes {
			waiting := seen.Replica(r.ID, node).Diverged && !slices.Contains(outcome.Compared, node)
			switch {
			case waiting || slices.Contains(outcome.Diverged, node):
				found.note(fmt.Sprintf("rank %d: the replica on node %d differs from the others, and is being rebuilt", r.ID, node))
			case len(r.Nodes) > 1 && !slices.Contains(outcome.Compared, node):
				found.Notes = append(found.Notes, fmt.Sprintf("rank %d: the replica on node %d was not compared, as it is down or behind", r.ID, node))
			}
		}
	}
	return nil
}
