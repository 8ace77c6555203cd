package schedule

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane/object"
)

// Scheduler makes an object server's requests wait their turn.
type Scheduler struct {
	settings func() *tuning.Scheduler
	counters [purposes]counters
	fixed    *rate.Limiter

	// mu guards queue.
	mu    sync.Mutex
	queue queue
}

type counters struct {
	bytes, refused, lost prometheus.Counter
	seconds              prometheus.Observer
}

// New returns a scheduler that follows the settings as they change.
func New(settings func() *tuning.Scheduler, metrics *metric.Set) *Scheduler {
	s := &Scheduler{settings: settings, fixed: rate.NewLimiter(rate.Inf, object.MaxSize)}
	bytes := metrics.Counters("scheduler_bytes_total", "Bytes that the object server has read or written.", "purpose")
	refused := metrics.Counters("scheduler_refused_total", "Hedges and background requests that the object server has refused.", "purpose")
	lost := metrics.Counters("scheduler_lost_reward_total", "The reward of the object server's requests that were late.", "purpose")
	seconds := metrics.Latencies("scheduler_request_seconds", "The time of the object server's requests, with their waiting.", "purpose")
	for p, name := range names {
		s.counters[p] = counters{
			bytes:   bytes.WithLabelValues(name),
			refused: refused.WithLabelValues(name),
			lost:    lost.WithLabelValues(name),
			seconds: seconds.WithLabelValues(name),
		}
	}
	metrics.Gauge("scheduler_waiting", "Requests that wait for the disk.", func() float64 {
		s.mu.Lock()
		defer s.mu.Unlock()
		return float64(len(s.queue.waiting))
	})
	return s
}

// Do runs a request when its turn comes. Hedges and background work may fail with object.ErrBusy.
func (s *Scheduler) Do(ctx context.Context, w Work, run func() error) error {
	settings := s.settings()
	p := Of(ctx)
	if settings.Mode == tuning.FixedRate && p.Background() {
		s.fixed.SetLimit(rate.Limit(settings.Rate))
		if err := s.fixed.WaitN(ctx, min(w.Bytes, object.MaxSize)); err != nil {
			return err
		}
	}
	r := newRequest(settings, time.Now(), p, w)
	counters := &s.counters[p]
	if err := s.await(ctx, settings, r); err != nil {
		return err
	}
	err := run()
	now := time.Now()
	s.mu.Lock()
	lost := s.queue.finish(settings, now, r)
	s.dispatch(settings, now)
	s.mu.Unlock()
	counters.lost.Add(lost)
	counters.bytes.Add(float64(w.Bytes))
	counters.seconds.Observe(now.Sub(r.arrived).Seconds())
	return err
}

func (s *Scheduler) await(ctx context.Context, settings *tuning.Scheduler, r *request) error {
	r.start = make(chan struct{})
	s.mu.Lock()
	taken := s.queue.submit(settings, r)
	s.dispatch(settings, r.arrived)
	s.mu.Unlock()
	if !taken {
		s.counters[r.purpose].refused.Inc()
		return object.ErrBusy
	}
	select {
	case <-r.start:
	case <-ctx.Done():
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.queue.withdraw(r) {
			return ctx.Err()
		}
	}
	return nil
}

// dispatch needs s.mu.
func (s *Scheduler) dispatch(settings *tuning.Scheduler, now time.Time) {
	for {
		r := s.queue.next(settings, now)
		if r == nil {
			return
		}
		close(r.start)
	}
}
