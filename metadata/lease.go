package metadata

import (
	"context"
	"errors"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
)

const (
	// HeadLease is how long after sending a Heartbeat a head may trust its grants.
	HeadLease = time.Second
	// HeartbeatInterval is how often it sends one.
	HeartbeatInterval = HeadLease / 4
)

type lease struct {
	incarnation id.Epoch
	until       time.Time
}

// Lapsed reports whether a lease's end has come by either clock: the wall clock
// can be set back, and the monotonic one stops while a machine sleeps.
func Lapsed(end time.Time) bool {
	now := time.Now()
	return now.After(end) || now.Round(0).After(end.Round(0))
}

// Good reports whether a held epoch's grants are sure to be the head's own.
func (c *Client) Good(epoch id.Epoch) bool {
	l := c.lease.Load()
	return l != nil && l.incarnation == epoch.Incarnation() && uint64(l.incarnation) > c.ended.Load() && !Lapsed(l.until)
}

// Renew extends the head's lease, and first attaches the head if it is new or has been fenced.
func (c *Client) Renew(ctx context.Context) error {
	for {
		epoch := c.Epoch()
		sent := time.Now()
		_, err := c.Do(ctx, Request{From: Grant{Epoch: epoch}, Op: &Heartbeat{}})
		if err == nil {
			c.lease.Store(&lease{epoch.Incarnation(), sent.Add(HeadLease)})
		}
		if !errors.Is(err, ErrFenced) {
			return err
		}
		if err := c.attach(ctx, epoch); err != nil {
			return err
		}
	}
}
