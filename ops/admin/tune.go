package admin

import (
	"context"

	"github.com/nasd-project/nasd/coordination/tuning"
)

var tune = endpoint[tuning.Changes, []tuning.Setting]{"/v1/tune", requestTimeout}

// Tune changes the cluster's settings, and returns them all.
func (s *Service) Tune(ctx context.Context, changes tuning.Changes) ([]tuning.Setting, error) {
	if len(changes) > 0 {
		if err := s.spread(ctx, s.Cluster.Tune(ctx, changes)); err != nil {
			return nil, err
		}
	}
	return s.Cluster.State().Tuning.List(), nil
}

// Tune calls Service.Tune.
func (c *Client) Tune(ctx context.Context, changes tuning.Changes) ([]tuning.Setting, error) {
	return tune.call(ctx, c, changes)
}
