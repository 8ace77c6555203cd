package coordination

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

// counterMargin is added to each counter in a recovery, for the numbers that
// were given out after the snapshot was taken.
const counterMargin = 64

// Snapshot is the mirrored keys at one revision. It holds the cluster's secret.
type Snapshot struct {
	Revision int64             `json:"revision"`
	Keys     map[string]string `json:"keys"`
}

// Found returns the state of a new cluster with one node, at the newest format.
func Found(first topology.Node) Snapshot { return FoundAt(wire.NewestFormat, first) }

// FoundAt is Found at a given format.
func FoundAt(format wire.Format, first topology.Node) Snapshot {
	charter := Charter{Format: int(format), ID: rand.Text(), Secret: make([]byte, 32)}
	_, _ = rand.Read(charter.Secret) // It never fails.
	return Snapshot{Keys: map[string]string{charterKey: encode(charter), mapKey: encode(topology.Found(first))}}
}

// Encode returns the form for files and messages.
func (s Snapshot) Encode() []byte { return []byte(encode(s)) }

// DecodeSnapshot reverses Encode.
func DecodeSnapshot(text []byte) (s Snapshot, err error) {
	err = json.Unmarshal(text, &s)
	return s, err
}

// Recovered returns the state from which etcd is rebuilt, without the lost nodes.
// It outranks every snapshot from before.
func (s *State) Recovered(lost []id.Node) (Snapshot, error) {
	m := s.Map.Clone()
	for _, node := range lost {
		m.Delete(node)
	}
	if i := slices.IndexFunc(m.Ranks, func(r topology.Rank) bool { return len(r.Nodes) == 0 }); i >= 0 {
		return Snapshot{}, fmt.Errorf("every replica of rank %d is on those nodes; one of them must be brought back", m.Ranks[i].ID)
	}
	m.Version += counterMargin
	m.LastNode += counterMargin
	m.Recoveries++
	m.Lost = append(m.Lost, lost...)
	keys := maps.Clone(s.snapshot.Keys)
	keys[mapKey] = encodeOver(keys[mapKey], m)
	for key, value := range keys {
		switch {
		case strings.HasPrefix(key, leasedKey):
			delete(keys, key)
		case strings.HasPrefix(key, countersKey):
			last, err := decode[uint64](key, value)
			if err != nil {
				return Snapshot{}, err
			}
			keys[key] = encode(last + counterMargin)
		}
	}
	return Snapshot{Keys: keys}, nil
}

// Seed writes the state into an etcd that is new or is being rebuilt. The
// charter goes last, so a seeding that was interrupted is done again.
func (c *Cluster) Seed(ctx context.Context) error {
	found, err := c.etcd.Txn(ctx).Then(clientv3.OpGet(charterKey), clientv3.OpGet(mapKey)).Commit()
	if err != nil {
		return fmt.Errorf("read etcd: %w", err)
	}
	value := func(i int) string {
		if kvs := found.Responses[i].GetResponseRange().Kvs; len(kvs) > 0 {
			return string(kvs[0].Value)
		}
		return ""
	}
	state := c.State()
	if value(0) != "" {
		if err := c.checkCharter(value(0)); err != nil {
			return err
		}
		if m, err := decode[topology.Map](mapKey, value(1)); err != nil || m.Recoveries >= state.Map.Recoveries {
			return err
		}
		if _, err := c.etcd.Delete(ctx, rootKey, clientv3.WithPrefix()); err != nil {
			return err
		}
	}
	keys := slices.DeleteFunc(slices.Collect(maps.Keys(state.snapshot.Keys)), func(key string) bool { return key == charterKey })
	const batchSize = 64 // etcd takes 128 operations in a transaction.
	for batch := range slices.Chunk(append(keys, charterKey), batchSize) {
		var puts []clientv3.Op
		for _, key := range batch {
			puts = append(puts, clientv3.OpPut(key, state.snapshot.Keys[key]))
		}
		if _, err := c.etcd.Txn(ctx).If(absent(charterKey)).Then(puts...).Commit(); err != nil {
			return err
		}
	}
	return nil
}
