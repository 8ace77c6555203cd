package vfs

import (
	"context"
	"sync"
	"time"

	"github.com/nasd-project/nasd/internal/chore"
)

// lifetime owns the goroutines of a head's parts, and the contexts that end them.
type lifetime struct {
	// ctx is for background work, and ends when the head closes.
	ctx    context.Context
	cancel context.CancelFunc
	// lasting is for the calls that outlive their clients. It ends with ctx, or earlier by abandon.
	lasting context.Context
	abandon context.CancelFunc

	work sync.WaitGroup
}

func newLifetime() *lifetime {
	l := new(lifetime)
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.lasting, l.abandon = context.WithCancel(l.ctx)
	return l
}

// start runs work that returns soon after ctx ends.
func (l *lifetime) start(do func()) { l.work.Go(do) }

// every starts work that repeats until ctx ends.
func (l *lifetime) every(interval time.Duration, do func()) {
	l.start(func() { chore.Every(l.ctx, interval, do) })
}

// stop ends both contexts, and waits for all the work.
func (l *lifetime) stop() {
	l.cancel()
	l.work.Wait()
}
