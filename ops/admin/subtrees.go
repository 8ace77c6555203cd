package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// followWait is how long a move waits for a rank that shows no progress.
const followWait = 3 * time.Second

// Subtree is a line of `nasd subtree list --json`.
type Subtree struct {
	Path   string   `json:"path"`
	Inode  id.Inode `json:"inode"`
	Rank   id.Rank  `json:"rank"`
	Pinned bool     `json:"pinned"`
	// Rate is its requests a second in the balancer's last round.
	Rate float64 `json:"requests_per_second"`
}

type subtreeRequest struct {
	Path   []byte  `json:"path"` // which need not be UTF-8
	Rank   id.Rank `json:"rank"`
	Pinned bool    `json:"pinned"`
}

var (
	listSubtrees = endpoint[none, []Subtree]{"/v1/subtrees/list", requestTimeout}
	moveSubtree  = endpoint[subtreeRequest, none]{"/v1/subtrees/move", 0}
	pinSubtree   = endpoint[subtreeRequest, id.Rank]{"/v1/subtrees/pin", requestTimeout}
	getHistory   = endpoint[none, []coordination.Move]{"/v1/balancer/history", requestTimeout}
)

var getHeat = survey.NewQuestion[map[id.Inode]float64]("admin/heat")

// Subtrees lists the split points in order of path.
func (s *Service) Subtrees(ctx context.Context) ([]Subtree, error) {
	return s.hottestSubtrees(ctx, math.MaxInt)
}

func (s *Service) hottestSubtrees(ctx context.Context, limit int) ([]Subtree, error) {
	heat := map[id.Inode]float64{}
	for _, rates := range askAll(ctx, s, getHeat) {
		maps.Copy(heat, rates)
	}
	var found []Subtree
	for _, r := range s.Cluster.Map().Ranks {
		reply, err := s.Ranks.Ask(ctx, r.ID, &metadata.ListSplits{})
		if err != nil {
			return nil, err
		}
		for _, split := range reply.Splits {
			found = append(found, Subtree{Inode: split.Dir, Rank: r.ID, Pinned: split.Pinned, Rate: heat[split.Dir]})
		}
	}
	slices.SortFunc(found, func(a, b Subtree) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.Inode, b.Inode)) })
	all := []Subtree{}
	for _, subtree := range found[:min(len(found), limit)] {
		var err error
		subtree.Path, err = s.Ranks.Path(ctx, subtree.Inode)
		if err == nil {
			all = append(all, subtree)
		} else if ctx.Err() != nil { // Otherwise it, or its share, has just been removed.
			return nil, err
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

func (s *Service) moveSubtree(ctx context.Context, q subtreeRequest) error {
	return s.MoveSubtree(ctx, string(q.Path), q.Rank)
}

// MoveSubtree moves a directory to a rank, with all below it that shares its present rank. It returns when that is done.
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
	s.awaitMoves(ctx, from)
	s.awaitMoves(ctx, to)
	return nil
}

// awaitMoves waits until a rank has no work left from moves, for as long as it makes progress.
func (s *Service) awaitMoves(ctx context.Context, rank id.Rank) {
	var version uint64
	lastProgress := time.Now()
	for time.Since(lastProgress) < followWait {
		if err := s.Mesh.Pause(ctx, 10*time.Millisecond); err != nil {
			return
		}
		step, cancel := context.WithTimeout(ctx, followWait)
		reply, err := s.Ranks.Ask(step, rank, &metadata.ListSplits{})
		cancel()
		if err != nil || !reply.More {
			return
		}
		if reply.Count != version {
			version = reply.Count
			lastProgress = time.Now()
		}
	}
}

func (s *Service) pinSubtree(ctx context.Context, q subtreeRequest) (id.Rank, error) {
	return s.PinSubtree(ctx, string(q.Path), q.Pinned)
}

// PinSubtree keeps a directory on its rank, or ends that.
func (s *Service) PinSubtree(ctx context.Context, path string, pinned bool) (id.Rank, error) {
	dir, err := s.resolveDir(ctx, path)
	if err != nil {
		return 0, err
	}
	if _, err := s.Meta.Do(ctx, metadata.Request{Op: &metadata.Pin{Dir: dir, Pinned: pinned}}); err != nil {
		return 0, err
	}
	return s.Ranks.Owner(ctx, dir)
}

func (s *Service) history(ctx context.Context) ([]coordination.Move, error) {
	return s.Cluster.History(ctx)
}

// Subtrees calls Service.Subtrees.
func (c *Client) Subtrees(ctx context.Context) ([]Subtree, error) {
	return listSubtrees.call(ctx, c, none{})
}

// MoveSubtree calls Service.MoveSubtree.
func (c *Client) MoveSubtree(ctx context.Context, path string, to id.Rank) error {
	return moveSubtree.do(ctx, c, subtreeRequest{Path: []byte(path), Rank: to})
}

// PinSubtree calls Service.PinSubtree.
func (c *Client) PinSubtree(ctx context.Context, path string, pinned bool) (id.Rank, error) {
	return pinSubtree.call(ctx, c, subtreeRequest{Path: []byte(path), Pinned: pinned})
}

// History returns the latest moves of subtrees, oldest first.
func (c *Client) History(ctx context.Context) ([]coordination.Move, error) {
	return getHistory.call(ctx, c, none{})
}
