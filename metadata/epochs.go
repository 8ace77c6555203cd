package metadata

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination/id"
)

// epochs tracks which of a head's epochs it still needs. Each grant and each
// uncommitted object holds the epoch that it was made in, and one Return
// gives up everything older than the oldest epoch held.
type epochs struct {
	current atomic.Uint64
	used    atomic.Bool // the current epoch may have grants

	mu       sync.Mutex // guards the fields below, and stores to current
	held     map[id.Epoch]int
	returned id.Epoch // the floor that rank 0 has been told
}

func (e *epochs) use(op Op) {
	if _, returning := op.(*Return); !returning {
		e.used.Store(true)
	}
}

func (e *epochs) restart(at id.Epoch) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.current.Store(uint64(at))
	e.returned = at
}

// advance starts a new epoch if the current one has been used. It returns the oldest
// that is still needed, and whether there are older ones to return.
func (e *epochs) advance() (floor id.Epoch, risen bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.used.Swap(false) {
		e.current.Add(1)
	}
	floor = id.Epoch(e.current.Load())
	for epoch := range e.held {
		if epoch.Incarnation() == floor.Incarnation() {
			floor = min(floor, epoch)
		}
	}
	return floor, floor > e.returned
}

// Epoch returns the current epoch.
func (c *Client) Epoch() id.Epoch { return id.Epoch(c.epochs.current.Load()) }

// Hold returns the current epoch, and keeps it good until Release.
func (c *Client) Hold() id.Epoch {
	c.epochs.mu.Lock()
	defer c.epochs.mu.Unlock()
	epoch := c.Epoch()
	c.epochs.held[epoch]++
	c.epochs.used.Store(true)
	return epoch
}

// Release undoes one Hold.
func (c *Client) Release(epoch id.Epoch) {
	c.epochs.mu.Lock()
	defer c.epochs.mu.Unlock()
	c.epochs.held[epoch]--
	if c.epochs.held[epoch] == 0 {
		delete(c.epochs.held, epoch)
	}
}

// ReturnIdle starts a new epoch, and returns those that nothing holds.
// An idle head sends nothing.
func (c *Client) ReturnIdle(ctx context.Context) error {
	floor, risen := c.epochs.advance()
	if !risen {
		return nil
	}
	if _, err := c.Do(ctx, Request{Op: &Return{Before: floor}}); err != nil {
		return err
	}
	c.epochs.mu.Lock()
	defer c.epochs.mu.Unlock()
	c.epochs.returned = max(c.epochs.returned, floor)
	return nil
}
