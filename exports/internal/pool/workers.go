// Package pool is what the protocol servers share out among their calls:
// goroutines, and room for large messages. Everything is safe for concurrent use.
package pool

import (
	"sync"
	"time"
)

// linger is how long an idle worker waits for another task, keeping its grown stack.
const linger = 10 * time.Second

// Workers run tasks, each at once.
type Workers struct {
	sync.WaitGroup
	idle     chan func()
	stopping <-chan struct{}
	watchdog watchdog
}

// NewWorkers returns workers that stop lingering once a channel is closed.
func NewWorkers(stopping <-chan struct{}) *Workers {
	return &Workers{idle: make(chan func()), stopping: stopping}
}

// Run runs a task on an idle worker, or on a new one.
func (w *Workers) Run(task func()) {
	select {
	case w.idle <- task:
	default:
		w.Go(func() { w.work(task) })
	}
}

func (w *Workers) work(task func()) {
	ticker := time.NewTicker(linger)
	defer ticker.Stop()
	task()
	busy := true // since the last tick
	for {
		select {
		case task := <-w.idle:
			task()
			busy = true
		case <-ticker.C:
			if !busy {
				return
			}
			busy = false
		case <-w.stopping:
			return
		}
	}
}
