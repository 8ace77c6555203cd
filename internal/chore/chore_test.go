package chore

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestRepeatPausesByTheOutcomeAndLogsEachRunOfFailuresOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		script := []string{"done", "more", "fail", "fail", "done", "fail", "stop"}
		start := time.Now()
		var seconds []int
		var logged strings.Builder
		Chore{
			Name:     "sweep",
			Interval: time.Second,
			Backoff:  func(time.Duration) time.Duration { return 10 * time.Second },
			Step: func(context.Context) (bool, error) {
				outcome := script[len(seconds)]
				seconds = append(seconds, int(time.Since(start).Seconds()))
				if outcome == "stop" {
					cancel()
				}
				if outcome == "fail" || outcome == "stop" {
					return false, errors.New("no broom")
				}
				return outcome == "more", nil
			},
		}.Repeat(ctx, slog.New(slog.NewTextHandler(&logged, nil)))
		if want := []int{1, 2, 2, 12, 22, 23, 33}; !slices.Equal(seconds, want) {
			t.Errorf("steps at %v s, want %v", seconds, want)
		}
		if got := strings.Count(logged.String(), "cannot sweep; will try again"); got != 2 {
			t.Errorf("%d warnings, want 2:\n%s", got, &logged)
		}
	})
}
