package coordination

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
)

const historyLength = 1000

// RankLoad is how busy a rank is.
type RankLoad struct {
	Rank id.Rank `json:"rank"`
	// Load is its node's share of CPU times its requests in a round, smoothed.
	Load float64 `json:"load"`
	// Rate is its requests a second over the last few rounds, and Latest in the last.
	Rate   float64 `json:"rate"`
	Latest float64 `json:"latest"`
	Inodes uint64  `json:"inodes"`
}

// ExchangeRankLoads publishes a rank's load under this node's lease, and returns all the ranks'.
func (c *Cluster) ExchangeRankLoads(ctx context.Context, own RankLoad) ([]RankLoad, error) {
	l := c.lease.Load()
	if l == nil {
		return nil, ErrNoLease
	}
	if _, err := c.etcd.Put(ctx, fmt.Sprint(rankLoadKey, own.Rank), encode(own), clientv3.WithLease(l.id)); err != nil {
		return nil, err
	}
	return c.RankLoads(ctx)
}

// RankLoads returns the loads of the ranks whose leaders are live.
func (c *Cluster) RankLoads(ctx context.Context) ([]RankLoad, error) {
	return list[RankLoad](ctx, c, rankLoadKey)
}

// Splits are a rank's split points. The rank itself has the true ones.
type Splits struct {
	Rank    id.Rank    `json:"rank"`
	Version uint64     `json:"version"`
	Dirs    []id.Inode `json:"dirs"`
}

// PublishSplits replaces a rank's split points, unless a later leader has.
func (c *Cluster) PublishSplits(ctx context.Context, splits Splits) error {
	_, err := c.transact(ctx, func(stm concurrency.STM) error {
		key := fmt.Sprint(splitsKey, splits.Rank)
		old, err := fetch[Splits](stm, key)
		if splits.Version >= old.Version {
			stm.Put(key, encode(splits))
		}
		return err
	})
	return err
}

// Splits returns the split points of every rank.
func (c *Cluster) Splits(ctx context.Context) ([]Splits, error) {
	return list[Splits](ctx, c, splitsKey)
}

// Move is an entry of `nasd balancer history --json`.
type Move struct {
	Serial   uint64    `json:"serial"`
	Time     time.Time `json:"time"`
	Paths    []string  `json:"paths"`
	From     id.Rank   `json:"from"`
	To       id.Rank   `json:"to"`
	Inodes   uint64    `json:"inodes"`
	FrozenMS float64   `json:"frozen_ms"`
	Reason   string    `json:"reason"`
	// Error is why it was given up, if it was.
	Error string `json:"error"`
}

// RecordMove adds to the history, in place of its oldest entry.
func (c *Cluster) RecordMove(ctx context.Context, move Move) error {
	const longestPath = 512
	move.Paths = slices.Clone(move.Paths)
	for i, path := range move.Paths {
		if len(path) > longestPath {
			move.Paths[i] = "..." + path[len(path)-longestPath:]
		}
	}
	_, err := c.transact(ctx, func(stm concurrency.STM) error {
		last, err := fetch[uint64](stm, historyCountKey)
		move.Serial = last + 1
		stm.Put(historyCountKey, encode(move.Serial))
		stm.Put(fmt.Sprint(historyKey, move.Serial%historyLength), encode(move))
		return err
	})
	return err
}

// History returns the latest moves, oldest first.
func (c *Cluster) History(ctx context.Context) ([]Move, error) {
	moves, err := list[Move](ctx, c, historyKey)
	slices.SortFunc(moves, func(a, b Move) int { return cmp.Compare(a.Serial, b.Serial) })
	return moves, err
}

// Tune changes some of the cluster's settings. An empty value restores the default.
func (c *Cluster) Tune(ctx context.Context, changes tuning.Changes) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		stored, err := fetch[tuning.Changes](stm, tuningKey)
		if err != nil {
			return err
		}
		changed, err := stored.With(changes)
		if err != nil {
			return err
		}
		for name := range changed {
			if err := c.State().Require(tuning.FormatOf(name), "the setting "+name); err != nil {
				return err
			}
		}
		stm.Put(tuningKey, encode(changed))
		return nil
	})
}
