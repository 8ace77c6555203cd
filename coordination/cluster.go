// Package coordination keeps what the whole cluster must agree on in etcd, and
// mirrors it in memory. File I/O never calls etcd, and a node can start from its
// saved copy of the mirror, or catch up from a peer's.
//
// Locking: a Cluster is safe for concurrent use. Its State is replaced whole,
// and never changed.
package coordination

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"log/slog"
	"sync"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/coordination/trust"
)

// The keys in etcd. Values are JSON.
const (
	rootKey         = "/nasd/"
	loadKey         = rootKey + "load/"      // + node -> Load, under the node's lease
	rankLoadKey     = rootKey + "rank-load/" // + rank -> RankLoad, under its leader's lease
	splitsKey       = rootKey + "splits/"    // + rank -> Splits
	historyKey      = rootKey + "history/"   // + place in a ring -> Move
	historyCountKey = rootKey + "history-count"

	// Every node mirrors the keys under this one.
	stateKey       = rootKey + "state/"
	charterKey     = stateKey + "charter"
	mapKey         = stateKey + "map"          // -> topology.Map
	tuningKey      = stateKey + "tuning"       // -> tuning.Changes
	replicationKey = stateKey + "replication"  // -> replication.State
	countersKey    = stateKey + "counters/"    // + what is counted -> the last number given out
	inodesKey      = stateKey + "inodes/"      // + rank/first -> id.InodeRange
	sharesKey      = stateKey + "shares/"      // + id.Share -> shareRecord
	shareNamesKey  = stateKey + "share-names/" // + name in lower case -> id.Share
	usersKey       = stateKey + "users/"       // + name in lower case -> account.Login
	groupsKey      = stateKey + "groups/"      // + name in lower case -> account.Group
	addressesKey   = stateKey + "addresses/"   // + IP -> netip.Prefix
	leasedKey      = stateKey + "leased/"
	liveKey        = leasedKey + "live/"    // + node -> id.Node
	holdersKey     = leasedKey + "holders/" // + IP -> holding
)

// Charter is what a cluster is founded with. Only its format ever changes.
type Charter struct {
	// Format is a wire.Format.
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Secret is the source of all the cluster's keys.
	Secret []byte `json:"secret"`
}

// Cluster is a node's view of the shared state, and its means to change it.
type Cluster struct {
	// Charter is as it was at Open. State has the current format.
	Charter   Charter
	Authority *trust.Authority

	etcd  *clientv3.Client
	log   *slog.Logger
	lease atomic.Pointer[lease]

	// publishing orders the changes to state, which is read without it.
	publishing sync.Mutex
	state      atomic.Pointer[State]
}

// Open returns a cluster as a snapshot shows it. Nothing that reaches etcd may
// be called before Connect.
func Open(s Snapshot, log *slog.Logger) (*Cluster, error) {
	state, err := s.parse()
	if err != nil {
		return nil, err
	}
	c := &Cluster{Charter: state.charter, log: log}
	c.state.Store(state)
	c.Authority, err = trust.NewAuthority(c.Charter.ID, c.Key("certificate authority"))
	return c, err
}

// Connect gives the cluster its etcd.
func (c *Cluster) Connect(etcd *clientv3.Client) { c.etcd = etcd }

// Key derives the cluster's key for one purpose.
func (c *Cluster) Key(purpose string) (key [32]byte) {
	mac := hmac.New(sha256.New, c.Charter.Secret)
	mac.Write([]byte(purpose))
	return [32]byte(mac.Sum(nil))
}

func absent(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), "=", 0) }

// transact runs a serializable transaction, and returns its revision.
func (c *Cluster) transact(ctx context.Context, do func(concurrency.STM) error) (int64, error) {
	done, err := concurrency.NewSTM(c.etcd, func(stm concurrency.STM) error {
		if err := c.checkCharter(stm.Get(charterKey)); err != nil {
			return err
		}
		return do(stm)
	}, concurrency.WithAbortContext(ctx))
	if err != nil {
		return 0, err
	}
	return done.Header.Revision, nil
}

// change is transact for a caller that wants to see its change in State.
func (c *Cluster) change(ctx context.Context, do func(concurrency.STM) error) error {
	revision, err := c.transact(ctx, do)
	if err != nil || c.State().snapshot.Revision >= revision {
		return err
	}
	_, err = c.load(ctx)
	return err
}

// count takes the next number of a counter, from 1.
func count(stm concurrency.STM, counter string) (uint64, error) {
	last, err := fetch[uint64](stm, countersKey+counter)
	stm.Put(countersKey+counter, encode(last+1))
	return last + 1, err
}

// remove deletes keys, if the first of them exists.
func (c *Cluster) remove(ctx context.Context, missing error, keys ...string) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		if stm.Get(keys[0]) == "" {
			return missing
		}
		for _, key := range keys {
			stm.Del(key)
		}
		return nil
	})
}

// SetReplication takes a step, unless another node has taken one meanwhile.
func (c *Cluster) SetReplication(ctx context.Context, from, to replication.State) error {
	if encode(from) == encode(to) {
		return nil
	}
	return c.change(ctx, func(stm concurrency.STM) error {
		stored, err := fetch[replication.State](stm, replicationKey)
		if stored.Serial == from.Serial {
			replace(stm, replicationKey, to)
		}
		return err
	})
}
