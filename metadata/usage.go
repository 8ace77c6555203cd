package metadata

import (
	"cmp"
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/chore"
)

// Amount is what a quota counts: the bytes of regular files without their holes, and inodes of every type.
// Its arithmetic wraps, so it can also hold a change.
type Amount struct{ Bytes, Files uint64 }

// Plus returns the sum.
func (a Amount) Plus(b Amount) Amount { return Amount{a.Bytes + b.Bytes, a.Files + b.Files} }

// Minus returns the difference.
func (a Amount) Minus(b Amount) Amount { return Amount{a.Bytes - b.Bytes, a.Files - b.Files} }

// Fields implements wire.Message.
func (a *Amount) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Bytes)
	wire.Uint(c, 2, &a.Files)
}

// Usage is what a share holds.
type Usage struct {
	Share       id.Share
	Live, Trash Amount
}

// Plus returns the sum, under u's share.
func (u Usage) Plus(v Usage) Usage { return Usage{u.Share, u.Live.Plus(v.Live), u.Trash.Plus(v.Trash)} }

// Negated returns what cancels u.
func (u Usage) Negated() Usage {
	return Usage{u.Share, Amount{}.Minus(u.Live), Amount{}.Minus(u.Trash)}
}

// Empty reports whether u counts nothing.
func (u Usage) Empty() bool { return u == Usage{Share: u.Share} }

// Fields implements wire.Message.
func (u *Usage) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &u.Share)
	wire.Nested(c, 2, &u.Live)
	wire.Nested(c, 3, &u.Trash)
}

// Usages has an entry for each share that holds something, in order of share.
type Usages []Usage

func (all Usages) search(share id.Share) (place int, found bool) {
	return slices.BinarySearchFunc(all, share, func(u Usage, share id.Share) int { return cmp.Compare(u.Share, share) })
}

// Of returns one share's usage.
func (all Usages) Of(share id.Share) Usage {
	if i, found := all.search(share); found {
		return all[i]
	}
	return Usage{Share: share}
}

// Add changes the list in place.
func (all *Usages) Add(u Usage) {
	i, found := all.search(u.Share)
	switch {
	case u.Empty():
	case !found:
		*all = slices.Insert(*all, i, u)
	case (*all)[i] == u.Negated():
		*all = slices.Delete(*all, i, i+1)
	default:
		(*all)[i] = (*all)[i].Plus(u)
	}
}

// GetUsage fills in Usages with one rank's part of a share, or of all shares if Share is zero.
// More means that inodes are passing to another rank, so that a sum could miss them or count them twice.
type GetUsage struct {
	Rank  id.Rank
	Share id.Share
}

func (*GetUsage) Target() id.Inode     { return 0 }
func (o *GetUsage) Addressee() id.Rank { return o.Rank }
func (*GetUsage) query()               {}
func (o *GetUsage) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Rank)
	wire.Uint(c, 2, &o.Share)
}

// Usage adds up what the ranks hold of a share, or of all shares if that is zero.
func (c *Client) Usage(ctx context.Context, ranks []topology.Rank, share id.Share) (sum Usages, err error) {
	const handOverPause = 5 * time.Millisecond
	replies := make([]*Reply, len(ranks))
	for {
		var group errgroup.Group
		for i, rank := range ranks {
			group.Go(func() (err error) {
				replies[i], err = c.Do(ctx, Request{Op: &GetUsage{Rank: rank.ID, Share: share}})
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(replies, func(r *Reply) bool { return r.More }) {
			break
		}
		if err := chore.Sleep(ctx, handOverPause); err != nil {
			return nil, err
		}
	}
	for _, reply := range replies {
		for _, u := range reply.Usages {
			sum.Add(u)
		}
	}
	return sum, nil
}
