package coordination

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/nasd-project/nasd/internal/chore"
)

const (
	rewatchPause = 200 * time.Millisecond
	loadTimeout  = 3 * time.Second
)

// ErrWrongEtcd means that the etcd which answers is not this cluster's.
var ErrWrongEtcd = errors.New("this etcd does not hold the node's cluster")

func (c *Cluster) checkCharter(text string) error {
	switch charter, err := parseCharter(text); {
	case err != nil:
		return err
	case charter.ID == "":
		return fmt.Errorf("%w; correct --etcd, or if etcd has lost its data, see `nasd recover --help`", ErrWrongEtcd)
	case charter.ID != c.Charter.ID:
		return fmt.Errorf("%w, but another nasd cluster; give each cluster an etcd of its own", ErrWrongEtcd)
	}
	return nil
}

// Refresh reads the state from etcd.
func (c *Cluster) Refresh(ctx context.Context) error {
	_, err := c.load(ctx)
	return err
}

func (c *Cluster) load(ctx context.Context) (Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	found, err := c.etcd.Get(ctx, stateKey, clientv3.WithPrefix())
	if err != nil {
		return Snapshot{}, fmt.Errorf("read etcd: %w", err)
	}
	s := Snapshot{found.Header.Revision, map[string]string{}}
	for _, kv := range found.Kvs {
		s.Keys[string(kv.Key)] = string(kv.Value)
	}
	if err := c.checkCharter(s.Keys[charterKey]); err != nil {
		return s, err
	}
	return s, c.Adopt(s)
}

// Watch keeps State current until ctx ends. Whatever breaks the watch, a
// compaction included, it reads everything again.
func (c *Cluster) Watch(ctx context.Context) {
	for {
		err := c.follow(ctx)
		if chore.Sleep(ctx, rewatchPause) != nil {
			return
		}
		c.log.Debug("watching etcd again", "error", err)
	}
}

func (c *Cluster) follow(ctx context.Context) error {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	s, err := c.load(ctx)
	if err != nil {
		return err
	}
	for change := range c.etcd.Watch(ctx, stateKey, clientv3.WithPrefix(), clientv3.WithRev(s.Revision+1)) {
		if err := change.Err(); err != nil {
			return err
		}
		s.Keys = maps.Clone(s.Keys)
		for _, event := range change.Events {
			s.Revision = event.Kv.ModRevision
			if event.Type == clientv3.EventTypeDelete {
				delete(s.Keys, string(event.Kv.Key))
			} else {
				s.Keys[string(event.Kv.Key)] = string(event.Kv.Value)
			}
		}
		if err := c.Adopt(s); err != nil {
			return err
		}
	}
	return ctx.Err()
}
