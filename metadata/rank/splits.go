package rank

import (
	"context"
	"errors"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

const (
	strayInterval   = 500 * time.Millisecond
	strayBatch      = 1 << 14
	obituaryBatch   = 4096
	publishInterval = 500 * time.Millisecond
)

// sendStraysHome moves the inodes that a rename or a migration has parted from their directories.
func (g *reign) sendStraysHome(ctx context.Context) (bool, error) {
	byParent, err := g.hosted.Machine.Strays(strayBatch)
	if err != nil || len(byParent) == 0 {
		return false, err
	}
	byRank, orphans := map[id.Rank][]id.Inode{}, new(metadata.Rejoin)
	for parent, strays := range byParent {
		switch rank, err := g.router.Owner(ctx, parent); {
		case errors.Is(err, metadata.ErrStale):
			orphans.Inodes, orphans.Lost = append(orphans.Inodes, strays...), append(orphans.Lost, parent)
		case err != nil:
			return false, err
		default:
			byRank[rank] = append(byRank[rank], strays...)
		}
	}
	if len(orphans.Inodes) > 0 {
		err = g.propose(ctx, orphans)
	}
	for rank, strays := range byRank { // One at a time, as the next would meet this one's sweep.
		if rank == g.hosted.Rank {
			return false, errors.Join(err, g.propose(ctx, &metadata.Rejoin{Inodes: strays}))
		}
		_, err = g.migrate(g, namespace.Cargo{Roots: strays}, rank)
		if errors.Is(err, metadata.ErrMigrating) {
			err = nil
		}
		break
	}
	return false, err
}

// deliverObituaries leaves forwards for as long as results last, so that a retransmission finds its own.
func (g *reign) deliverObituaries(ctx context.Context) (bool, error) {
	due, done, err := g.hosted.Machine.Obituaries(obituaryBatch, g.Age()-metadata.ResultLife)
	if err != nil || len(due) == 0 {
		return false, err
	}
	for rank, inodes := range due {
		if _, err := g.router.Ask(ctx, rank, &metadata.Forget{Inodes: inodes}); errors.Is(err, metadata.ErrAgain) {
			return false, nil
		} else if err != nil {
			return false, err
		}
	}
	return true, g.propose(ctx, done)
}

func (g *reign) publishSplits(ctx context.Context) (bool, error) {
	if g.published != nil && *g.published == g.hosted.Machine.Ledger().SplitVersion || !g.mesh.Cluster.Leased() {
		return false, nil
	}
	reply, err := g.own(ctx, &metadata.ListSplits{})
	if err != nil {
		return false, err
	}
	splits := coordination.Splits{Rank: g.hosted.Rank, Version: reply.SplitVersion}
	for _, s := range reply.Splits {
		splits.Dirs = append(splits.Dirs, s.Dir)
	}
	err = g.mesh.Cluster.PublishSplits(ctx, splits)
	if err == nil {
		g.published = &splits.Version
	}
	return false, err
}
