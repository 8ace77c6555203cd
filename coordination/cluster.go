// Package coordination keeps what the whole cluster must agree on in etcd, and
// mirrors it in memory, so that file I/O never calls etcd and outlasts it.
//
// Locking: a Cluster is safe for concurrent use. Its State is replaced whole,
// and never changed.
package coordination

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/wire"
)

// format is the version of everything under the root key.
const format = 1

// The keys in etcd. Values are JSON.
const (
	rootKey       = "/nasd/"
	charterKey    = rootKey + "charter"
	countersKey   = rootKey + "counters/"    // + what is counted -> the last number given out
	inodesKey     = rootKey + "inodes/"      // + rank/first -> id.InodeRange
	shareNamesKey = rootKey + "share-names/" // + name in lower case -> id.Share
	// Every node mirrors the keys under this one.
	stateKey  = rootKey + "state/"
	sharesKey = stateKey + "shares/" // + id.Share -> shareRecord
)

// Charter is what is fixed when a cluster is founded.
type Charter struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Secret is the source of the cluster's symmetric keys.
	Secret []byte `json:"secret"`
}

// Cluster is a node's connection to the shared state.
type Cluster struct {
	Charter Charter
	etcd    *clientv3.Client
	log     *slog.Logger
	state   atomic.Pointer[State]
}

// Found creates a cluster in etcd, unless there is one already.
func Found(ctx context.Context, etcd *clientv3.Client, clusterID string) error {
	charter := Charter{Format: format, ID: clusterID, Secret: make([]byte, 32)}
	if _, err := rand.Read(charter.Secret); err != nil {
		return err
	}
	_, err := etcd.Txn(ctx).If(absent(charterKey)).Then(clientv3.OpPut(charterKey, encode(charter))).Commit()
	return err
}

// Open loads the cluster that a node belongs to.
func Open(ctx context.Context, etcd *clientv3.Client, clusterID string, log *slog.Logger) (*Cluster, error) {
	c := &Cluster{etcd: etcd, log: log}
	found, err := etcd.Get(ctx, charterKey)
	if err != nil {
		return nil, fmt.Errorf("read etcd: %w", err)
	}
	if len(found.Kvs) == 0 {
		return nil, errors.New("this etcd does not hold the cluster that the data directory belongs to; start with the --etcd setting that it was first started with")
	}
	err = json.Unmarshal(found.Kvs[0].Value, &c.Charter)
	switch {
	case c.Charter.Format > format:
		return nil, fmt.Errorf("the cluster's format %d in etcd was %w", c.Charter.Format, wire.ErrNewer)
	case err != nil:
		return nil, fmt.Errorf("read %s from etcd: %w", charterKey, err)
	case c.Charter.ID != clusterID:
		return nil, errors.New("this etcd holds another nasd cluster; give each cluster an etcd of its own")
	}
	_, err = c.load(ctx)
	return c, err
}

// Key derives the cluster's key for one purpose.
func (c *Cluster) Key(purpose string) (key [32]byte) {
	mac := hmac.New(sha256.New, c.Charter.Secret)
	mac.Write([]byte(purpose))
	return [32]byte(mac.Sum(nil))
}

func absent(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), "=", 0) }

// encode is for this package's own records, which always have a JSON form.
func encode[T any](record T) string {
	text, err := json.Marshal(record)
	if err != nil {
		panic(err)
	}
	return string(text)
}

// fetch reads a record in a transaction. A missing one is zero.
func fetch[T any](stm concurrency.STM, key string) (record T, err error) {
	if text := stm.Get(key); text != "" {
		if err = json.Unmarshal([]byte(text), &record); err != nil {
			err = fmt.Errorf("read %s from etcd: %w", key, err)
		}
	}
	return record, err
}

// transact runs a serializable transaction, and returns its revision.
func (c *Cluster) transact(ctx context.Context, do func(concurrency.STM) error) (int64, error) {
	done, err := concurrency.NewSTM(c.etcd, do, concurrency.WithAbortContext(ctx))
	if err != nil {
		return 0, err
	}
	return done.Header.Revision, nil
}

// count takes the next number of a counter, from 1.
func count(stm concurrency.STM, counter string) (uint64, error) {
	last, err := fetch[uint64](stm, countersKey+counter)
	stm.Put(countersKey+counter, encode(last+1))
	return last + 1, err
}
