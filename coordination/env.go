package coordination

import (
	"log/slog"
	"time"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/tuning"
)

// Env is what a node hands to each of its parts, so that a test can hand over its own.
type Env struct {
	// Now is the wall clock, for every time that is stored, sent or shown. It may jump, so
	// intervals are measured by package time's monotonic clock, which testing/synctest controls.
	Now     func() time.Time
	Log     *slog.Logger
	Metrics *metric.Set
	// Settings returns the cluster's as they are now. They must not be changed.
	Settings func() *tuning.Settings
	// Throttle paces the logins of all protocols together, as they take the same passwords.
	Throttle *account.Throttle
}

// NewEnv returns an environment with the machine's clock, no metrics yet, and the default settings.
func NewEnv(log *slog.Logger) *Env {
	defaults := tuning.Defaults()
	return &Env{
		Now:      time.Now,
		Log:      log,
		Metrics:  metric.NewSet(),
		Settings: func() *tuning.Settings { return &defaults },
		Throttle: new(account.Throttle),
	}
}

// NewEnv returns an environment that follows the cluster's settings.
func (c *Cluster) NewEnv(log *slog.Logger) *Env {
	env := NewEnv(log)
	env.Settings = func() *tuning.Settings { return &c.State().Tuning }
	return env
}
