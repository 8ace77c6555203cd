package admin

import (
	"context"

	"github.com/nasd-project/nasd/ops/internal/upgrade"
)

type (
	// UpgradeStatus says whether an upgrade is waiting or under way.
	UpgradeStatus = upgrade.Status
	// UpgradeState is where a cluster is in an upgrade.
	UpgradeState = upgrade.State
	// Upgraded is the output of `nasd upgrade --json`.
	Upgraded = upgrade.Result
)

// The states of an upgrade.
const (
	UpgradeNone    = upgrade.None
	UpgradeBlocked = upgrade.Blocked
	UpgradeReady   = upgrade.Ready
	UpgradeRunning = upgrade.Running
)

var runUpgrade = endpoint[none, Upgraded]{"/v1/upgrade", 0}

// Upgrade gives the cluster the newest format that all its nodes handle. There is no way back.
func (s *Service) Upgrade(ctx context.Context) (Upgraded, error) {
	result, err := upgrade.Run(ctx, s.surveyor())
	if err == nil && result.From != result.Format {
		s.Environment().Log.Info("upgraded the cluster", "from", result.From, "format", result.Format)
	}
	return result, s.spread(ctx, err)
}

// Upgrade calls Service.Upgrade.
func (c *Client) Upgrade(ctx context.Context) (Upgraded, error) {
	return runUpgrade.call(ctx, c, none{})
}
