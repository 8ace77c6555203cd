package coordination

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	leaseLife     = 5 * time.Second
	renewInterval = time.Second
	leaseRetry    = 100 * time.Millisecond
	loadInterval  = 2 * time.Second
)

// ErrNoLease means that this node has no lease, because it has not reached etcd.
var ErrNoLease = errors.New("etcd is not answering")

type lease struct {
	id      clientv3.LeaseID
	renewed time.Time
}

// Load is how busy a node is.
type Load struct {
	Node id.Node `json:"node"`
	// CPU is the share of the machine's processors that nasd uses.
	CPU float64 `json:"cpu"`
	// Requests is the metadata requests that it serves each second.
	Requests    float64            `json:"requests"`
	Replication replication.Report `json:"replication"`
}

// Leased reports whether this node has renewed its lease lately, which shows that etcd works.
func (c *Cluster) Leased() bool {
	l := c.lease.Load()
	return l != nil && time.Since(l.renewed) < leaseLife/2
}

// StayLive keeps a node's lease and its load key until ctx ends, and then gives them up.
func (c *Cluster) StayLive(ctx context.Context, node id.Node, measure func() Load) {
	defer c.revoke(context.WithoutCancel(ctx))
	var published time.Time
	for ctx.Err() == nil {
		step, cancel := context.WithTimeout(ctx, renewInterval)
		held, err := c.renew(step, node)
		if err == nil && time.Since(published) >= loadInterval {
			published = time.Now()
			_, err = c.etcd.Put(step, fmt.Sprint(loadKey, node), encode(measure()), clientv3.WithLease(held))
		}
		cancel()
		pause := renewInterval
		if err != nil {
			c.log.Debug("cannot renew the node's lease", "error", err)
			pause = leaseRetry
		}
		_ = chore.Sleep(ctx, pause)
	}
}

// renew keeps to one lease through any outage. etcd extends every lease when it
// gets a leader again, so nothing that is held under it has to move.
func (c *Cluster) renew(ctx context.Context, node id.Node) (clientv3.LeaseID, error) {
	asked := time.Now()
	if l := c.lease.Load(); l != nil {
		_, err := c.etcd.KeepAliveOnce(ctx, l.id)
		if err == nil {
			c.lease.Store(&lease{l.id, asked})
		}
		if !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return l.id, err
		}
		c.lease.Store(nil)
	}
	granted, err := c.etcd.Grant(ctx, int64(leaseLife/time.Second))
	if err != nil {
		return 0, err
	}
	err = c.change(ctx, func(stm concurrency.STM) error {
		stm.Put(fmt.Sprint(liveKey, node), encode(node), clientv3.WithLease(granted.ID))
		return nil
	})
	if err == nil {
		c.lease.Store(&lease{granted.ID, asked})
	}
	return granted.ID, err
}

func (c *Cluster) revoke(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, renewInterval/2)
	defer cancel()
	if c.Leased() {
		_, _ = c.etcd.Revoke(ctx, c.lease.Swap(nil).id) // Failing that, it expires.
	}
}

// Loads reads the load keys of the live nodes.
func (c *Cluster) Loads(ctx context.Context) (map[id.Node]Load, error) {
	all, err := list[Load](ctx, c, loadKey)
	loads := map[id.Node]Load{}
	for _, load := range all {
		loads[load.Node] = load
	}
	return loads, err
}
