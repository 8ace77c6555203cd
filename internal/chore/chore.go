// Package chore waits, and repeats background work, until a context ends.
//
// Locking: it has no state. Each function runs on its caller's goroutine.
package chore

import (
	"context"
	"log/slog"
	"time"
)

// Sleep waits for a time, and returns the context's error if that has ended.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}

// Every runs work that cannot fail at a steady rate.
func Every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}

// Step does some of a chore, and reports whether more should follow at once.
type Step func(context.Context) (more bool, err error)

// Whole makes a step of work that leaves nothing over.
func Whole(do func(context.Context) error) Step {
	return func(ctx context.Context) (bool, error) { return false, do(ctx) }
}

// Chore is work that may fail, and is then tried again.
type Chore struct {
	// Name completes the sentence "cannot ...".
	Name     string
	Interval time.Duration
	Step     Step
	// Backoff, if set, gives the pause after a step that took some time to fail.
	Backoff func(took time.Duration) time.Duration
	// Wait, if set, replaces Sleep after a step that succeeded, so that news can cut the interval short.
	Wait func(context.Context, time.Duration) error
}

// Repeat takes a step after each interval. It logs only the first of a run of failures.
func (c Chore) Repeat(ctx context.Context, log *slog.Logger) {
	if c.Wait == nil {
		c.Wait = Sleep
	}
	if c.Backoff == nil {
		c.Backoff = func(time.Duration) time.Duration { return c.Interval }
	}
	failing := false
	ended := c.Wait(ctx, c.Interval)
	for ended == nil {
		began := time.Now()
		more, err := c.Step(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			if !failing {
				log.Warn("cannot "+c.Name+"; will try again", "error", err)
			}
			ended = Sleep(ctx, c.Backoff(time.Since(began)))
		case !more:
			ended = c.Wait(ctx, c.Interval)
		}
		failing = err != nil
	}
}
