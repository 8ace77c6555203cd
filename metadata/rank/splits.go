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
	tombstoneBatch  = 4096
	publishInterval = 500 * time.Millisecond
)

// moveStrays moves the inodes that a rename or a migration has parted from their directories.
func (l *leader) moveStrays(ctx context.Context) (bool, error) {
	byParent, err := l.hosted.Machine.Strays(strayBatch)
	if err != nil || len(byParent) == 0 {
		return false, err
	}
	byRank := map[id.Rank][]id.Inode{}
	orphans := new(metadata.Rejoin)
	for parent, strays := range byParent {
		rank, err := l.router.Owner(ctx, parent)
		switch {
		case errors.Is(err, metadata.ErrStale):
			orphans.Inodes = append(orphans.Inodes, strays...)
			orphans.Lost = append(orphans.Lost, parent)
		case err != nil:
			return false, err
		default:
			byRank[rank] = append(byRank[rank], strays...)
		}
	}
	if len(orphans.Inodes) > 0 {
		err = l.propose(ctx, orphans)
	}
	// One target in each round, because a second migration would be refused until the first is cleaned up.
	for rank, strays := range byRank {
		if rank == l.hosted.Rank {
			return false, errors.Join(err, l.propose(ctx, &metadata.Rejoin{Inodes: strays}))
		}
		_, err = l.migrate(l, namespace.ExportSpec{Roots: strays}, rank)
		if errors.Is(err, metadata.ErrMigrating) {
			err = nil
		}
		break
	}
	return false, err
}

// dropStaleForwards has other ranks drop their forwards for destroyed inodes. It waits
// for as long as results are stored, so that a retransmitted call can still reach its result.
func (l *leader) dropStaleForwards(ctx context.Context) (bool, error) {
	due, done, err := l.hosted.Machine.Tombstones(tombstoneBatch, l.Age()-metadata.ResultLife)
	if err != nil || len(due) == 0 {
		return false, err
	}
	for rank, inodes := range due {
		_, err := l.router.Ask(ctx, rank, &metadata.Forget{Inodes: inodes})
		if errors.Is(err, metadata.ErrAgain) {
			return false, nil
		}
		if err != nil {
			return false, err
		}
	}
	return true, l.propose(ctx, done)
}

func (l *leader) publishSplits(ctx context.Context) (bool, error) {
	upToDate := l.published != nil && *l.published == l.hosted.Machine.Ledger().SplitVersion
	if upToDate || !l.cluster.Leased() {
		return false, nil
	}
	reply, err := l.doOwn(ctx, &metadata.ListSplits{})
	if err != nil {
		return false, err
	}
	splits := coordination.Splits{Rank: l.hosted.Rank, Version: reply.SplitVersion}
	for _, s := range reply.Splits {
		splits.Dirs = append(splits.Dirs, s.Dir)
	}
	if err := l.cluster.PublishSplits(ctx, splits); err != nil {
		return false, err
	}
	l.published = &splits.Version
	return false, nil
}
