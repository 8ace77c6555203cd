package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
)

// followWait is how long a move waits for a rank that shows no progress.
const followWait = 3 * time.Second

// Subtree is a line of `nasd subtree list --json`.
type Subtree struct {
	Path   string   `json:"path"`
	Inode  id.Inode `json:"inode"`
	Rank   id.Rank  `json:"rank"`
	Pinned bool     `json:"pinned"`
}

// Subtrees lists the split points in order of path.
func (s *Service) Subtrees(ctx context.Context) ([]Subtree, error) {
	all := []Subtree{}
	for _, r := range s.Cluster.Map().Ranks {
		reply, err := s.Ranks.Ask(ctx, r.ID, &metadata.ListSplits{})
		if err != nil {
			return nil, err
		}
		for _, split := range reply.Splits {
			switch path, err := s.Ranks.Path(ctx, split.Dir); {
			case err == nil:
				all = append(all, Subtree{path, split.Dir, r.ID, split.Pinned})
			case ctx.Err() != nil: // Otherwise it, or its share, has just been removed.
				return nil, err
			}
		}
	}
	slices.SortFunc(all, func(a, b Subtree) int { return cmp.Compare(a.Path, b.Path) })
	return all, nil
}

func (s *Service) resolveDir(ctx context.Context, path string) (id.Inode, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	attr, err := s.resolve(ctx, path)
	if err == nil && attr.Type != vfs.Directory {
		err = errors.New("it is not a directory; a file lives on the rank of its directory")
	}
	return attr.Inode, err
}

// MoveSubtree returns once a directory and what was on its rank below it are on another.
func (s *Service) MoveSubtree(ctx context.Context, path string, to id.Rank) error {
	if count := len(s.Cluster.Map().Ranks); int(to) >= count {
		return fmt.Errorf("there is no rank %d; the last is %d", to, count-1)
	}
	dir, err := s.resolveDir(ctx, path)
	if err != nil {
		return err
	}
	from, err := s.Ranks.Owner(ctx, dir)
	if err != nil || from == to {
		return err
	}
	if _, err := s.Meta.Do(ctx, metadata.Request{Op: &metadata.Migrate{Dir: dir, To: to}}); err != nil {
		return err
	}
	// The move has happened. Waiting for the rest only makes the next command see it whole.
	for _, rank := range []id.Rank{from, to} {
		var version uint64
		for progress := time.Now(); time.Since(progress) < followWait && s.Mesh.Pause(ctx, 10*time.Millisecond) == nil; {
			step, cancel := context.WithTimeout(ctx, followWait)
			reply, err := s.Ranks.Ask(step, rank, &metadata.ListSplits{})
			if cancel(); err != nil || !reply.More {
				break
			}
			if reply.Count != version {
				version, progress = reply.Count, time.Now()
			}
		}
	}
	return nil
}

// PinSubtree keeps a directory on its rank, or ends that.
func (s *Service) PinSubtree(ctx context.Context, path string, pinned bool) (id.Rank, error) {
	dir, err := s.resolveDir(ctx, path)
	if err == nil {
		_, err = s.Meta.Do(ctx, metadata.Request{Op: &metadata.Pin{Dir: dir, Pinned: pinned}})
	}
	if err != nil {
		return 0, err
	}
	return s.Ranks.Owner(ctx, dir)
}

// Tune changes the cluster's settings, and returns them all.
func (s *Service) Tune(ctx context.Context, changes tuning.Changes) ([]tuning.Setting, error) {
	if len(changes) > 0 {
		if err := s.spread(ctx, s.Cluster.Tune(ctx, changes)); err != nil {
			return nil, err
		}
	}
	return s.Cluster.State().Tuning.List(), nil
}
