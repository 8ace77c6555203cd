package steward

import (
	"context"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/replication"
)

// replicationAdapter sets how many copies a write waits for, from the loads that the nodes publish.
type replicationAdapter struct {
	env       *coordination.Env
	cluster   *coordination.Cluster
	lastRound time.Time
}

func (a *replicationAdapter) adapt(ctx context.Context) error {
	state := a.cluster.State()
	settings := a.env.Settings().Replication
	target, _ := state.Map.Copies()
	if target < 2 || time.Since(a.lastRound) < settings.Interval {
		return nil
	}
	a.lastRound = time.Now()
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	loads, err := a.cluster.Loads(ctx)
	if err != nil {
		return err
	}
	var reports []replication.Report
	for _, node := range state.Live {
		reports = append(reports, loads[node].Replication)
	}
	return a.cluster.SetReplication(ctx, state.Replication, state.Replication.Next(settings, target, reports))
}
