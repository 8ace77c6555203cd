package coordination

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/share"
)

const rewatchPause = 200 * time.Millisecond

// State is the mirrored keys at one revision of etcd.
type State struct {
	Revision int64
	Shares   *share.Table
	// Removed are the shares whose files are still to be deleted.
	Removed []*share.Share

	superseded chan struct{}
}

// Superseded is closed once there is a newer State.
func (s *State) Superseded() <-chan struct{} { return s.superseded }

// State returns the newest state that this node has seen.
func (c *Cluster) State() *State { return c.state.Load() }

// Shares returns the shares that are being served.
func (c *Cluster) Shares() *share.Table { return c.State().Shares }

// mirror is the raw values under the state key.
type mirror map[string][]byte

func (c *Cluster) load(ctx context.Context) (mirror, error) {
	found, err := c.etcd.Get(ctx, stateKey, clientv3.WithPrefix())
	if err != nil {
		return nil, fmt.Errorf("read etcd: %w", err)
	}
	m := mirror{}
	for _, kv := range found.Kvs {
		m[string(kv.Key)] = kv.Value
	}
	return m, c.publish(m, found.Header.Revision)
}

func (c *Cluster) publish(m mirror, revision int64) error {
	next := &State{Revision: revision, superseded: make(chan struct{})}
	var served []*share.Share
	for key, value := range m {
		if !strings.HasPrefix(key, sharesKey) {
			continue
		}
		var record shareRecord
		if err := json.Unmarshal(value, &record); err != nil {
			return fmt.Errorf("read %s from etcd: %w", key, err)
		}
		if record.Removed {
			next.Removed = append(next.Removed, &record.Share)
		} else {
			served = append(served, &record.Share)
		}
	}
	next.Shares = share.NewTable(served)
	if old := c.state.Swap(next); old != nil {
		close(old.superseded)
	}
	return nil
}

// Watch keeps State current until ctx ends. Whatever breaks the watch, a
// compaction included, it reads everything again.
func (c *Cluster) Watch(ctx context.Context) {
	for {
		err := c.follow(ctx)
		select {
		case <-ctx.Done():
			return
		case <-time.After(rewatchPause):
			c.log.Debug("watching etcd again", "error", err)
		}
	}
}

func (c *Cluster) follow(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	m, err := c.load(ctx)
	if err != nil {
		return err
	}
	for change := range c.etcd.Watch(clientv3.WithRequireLeader(ctx), stateKey, clientv3.WithPrefix(), clientv3.WithRev(c.State().Revision+1)) {
		if err := change.Err(); err != nil {
			return err
		}
		revision := c.State().Revision
		for _, event := range change.Events {
			revision = event.Kv.ModRevision
			if m[string(event.Kv.Key)] = event.Kv.Value; event.Type == clientv3.EventTypeDelete {
				delete(m, string(event.Kv.Key))
			}
		}
		if err := c.publish(m, revision); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// change runs a transaction that writes a mirrored key, and returns once State shows it.
func (c *Cluster) change(ctx context.Context, do func(concurrency.STM) error) error {
	revision, err := c.transact(ctx, do)
	for state := c.State(); err == nil && state.Revision < revision; state = c.State() {
		select {
		case <-state.superseded:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}
