package vfs

import (
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/nasd-project/nasd/coordination"
)

// ioErrors records the failures of storage, of which a client learns only ErrIO.
type ioErrors struct {
	log   *slog.Logger
	count prometheus.Counter
}

func newIOErrors(env *coordination.Env) *ioErrors {
	return &ioErrors{
		log:   env.Log,
		count: env.Metrics.Counter("io_errors_total", "Calls that failed because data or metadata could not be read or stored."),
	}
}

// report logs and counts a failure, and returns what its client is told.
func (e *ioErrors) report(what string, attrs ...any) error {
	e.log.Error(what, attrs...)
	e.count.Inc()
	return ErrIO
}
