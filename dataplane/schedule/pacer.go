package schedule

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	leastPause, mostPause = time.Millisecond, time.Second
	// acceptedRun is how many requests in a row must be taken before their sender speeds up.
	acceptedRun = 4
)

// Pacer is a sender of background work to one server. Each refusal slows it down.
type Pacer struct {
	// mu guards paces.
	mu    sync.Mutex
	paces [purposes]pace
}

type pace struct {
	pause    time.Duration
	accepted int
}

func (p *pace) learn(refused bool) {
	p.accepted++
	if refused {
		*p = pace{pause: min(max(2*p.pause, leastPause), mostPause)}
	} else if p.accepted == acceptedRun {
		*p = pace{pause: (p.pause / 2).Truncate(leastPause)}
	}
}

// Do sends a request until it is taken.
func (p *Pacer) Do(ctx context.Context, send func() error) error {
	purpose := Of(ctx)
	if !purpose.Background() {
		return send()
	}
	task := &p.paces[purpose]
	for {
		p.mu.Lock()
		pause := task.pause
		p.mu.Unlock()
		if err := chore.Sleep(ctx, pause); err != nil {
			return err
		}
		err := send()
		refused := errors.Is(err, object.ErrBusy)
		p.mu.Lock()
		task.learn(refused)
		p.mu.Unlock()
		if !refused {
			return err
		}
	}
}
