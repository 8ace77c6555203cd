//go:build upgrade

package upgrade

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
)

// pace is a client's rest between steps, which leaves the processors to the nodes.
const pace = 10 * time.Millisecond

// A client writes, and checks what it reads. It reconnects as a real one would,
// so any error that it returns is one that a user's program would have seen.
type client interface {
	step() error
	// verify reads back all that it has written.
	verify() error
}

// load is clients that keep working while the test's goroutine changes their cluster.
type load struct {
	t        *testing.T
	workers  []*worker
	running  sync.WaitGroup
	stopping atomic.Bool
}

type worker struct {
	name    string
	client  client
	steps   atomic.Int64
	longest atomic.Int64 // of its steps, as a time.Duration
	failure atomic.Pointer[error]
}

func newLoad(t *testing.T) *load { return &load{t: t} }

// add starts a client. Whatever closes its connections must already be among the test's cleanups.
func (l *load) add(name string, c client) {
	w := &worker{name: name, client: c}
	l.workers = append(l.workers, w)
	l.t.Cleanup(l.stop)
	l.running.Go(func() {
		if err := w.run(&l.stopping); err != nil {
			w.failure.Store(new(fmt.Errorf("%s, at %s: %w", name, time.Now().Format(time.StampMilli), err)))
		}
	})
}

func (w *worker) run(stopping *atomic.Bool) error {
	for !stopping.Load() {
		began := time.Now()
		if err := w.client.step(); err != nil {
			return err
		}
		w.longest.Store(max(w.longest.Load(), int64(time.Since(began))))
		w.steps.Add(1)
		time.Sleep(pace)
	}
	return nil
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.running.Wait()
}

// awaitProgress waits until each client has taken some more steps, and ends the test if one has failed.
// It returns the longest step since it was last called.
func (l *load) awaitProgress() (stall time.Duration) {
	l.t.Helper()
	const enough = 10
	var goals []int64
	for _, w := range l.workers {
		goals = append(goals, w.steps.Load()+enough)
	}
	for i, w := range l.workers {
		disktest.Await(l.t, w.name+" goes on", func() bool {
			l.checkOn(w)
			return w.steps.Load() >= goals[i]
		})
		stall = max(stall, time.Duration(w.longest.Swap(0)))
	}
	return stall
}

func (l *load) checkOn(w *worker) {
	l.t.Helper()
	if err := w.failure.Load(); err != nil {
		l.t.Fatal(*err)
	}
}

// finish stops the clients, and has each read back all that it wrote.
func (l *load) finish() {
	l.t.Helper()
	l.stop()
	for _, w := range l.workers {
		l.checkOn(w)
		if err := w.client.verify(); err != nil {
			l.t.Errorf("%s, at the end: %v", w.name, err)
		}
		l.t.Logf("%s took %d steps", w.name, w.steps.Load())
	}
}
