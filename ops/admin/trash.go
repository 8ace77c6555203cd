package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/vfs"
)

// TrashFilter picks what was deleted at or below a path, which starts with its share.
type TrashFilter struct {
	Path []byte `json:"path"`
	// ID, if set, picks one version of one file.
	ID id.Inode `json:"id"`
	// Since, if set, leaves out what was deleted longer ago.
	Since time.Duration `json:"since"`
}

// Deleted is an entry of `nasd trash list --json`.
type Deleted struct {
	ID      id.Inode  `json:"id"`
	Path    string    `json:"path"`
	Type    string    `json:"type"`
	Size    uint64    `json:"size"`
	UID     vfs.UID   `json:"uid"`
	Deleted time.Time `json:"deleted"`
}

type restoreRequest struct {
	TrashFilter
	To []byte `json:"to"`
}

var (
	listTrash    = endpoint[TrashFilter, []Deleted]{"/v1/trash/list", 0}
	restoreTrash = endpoint[restoreRequest, Outcome]{"/v1/trash/restore", 0}
	emptyTrash   = endpoint[TrashFilter, Outcome]{"/v1/trash/empty", 0}
)

func within(path, top string) bool {
	return top == "" || path == top || strings.HasPrefix(path, top+"/")
}

func (f TrashFilter) picker(below string, now time.Time) func(*vfs.Trashed) bool {
	return func(t *vfs.Trashed) bool {
		return within(t.Path, below) && (f.ID == 0 || t.Inode == f.ID) && (f.Since == 0 || now.Sub(t.Time.Std()) <= f.Since)
	}
}

// pickTrash returns the chosen part of a trash, oldest first.
func (s *Service) pickTrash(ctx context.Context, in *share.Share, picks func(*vfs.Trashed) bool) (all []vfs.Trashed, err error) {
	err = s.FS.Trash(ctx, in.ID, func(page []vfs.Trashed) error {
		all = append(all, slices.DeleteFunc(page, func(t vfs.Trashed) bool { return !picks(&t) })...)
		return nil
	})
	slices.SortStableFunc(all, func(a, b vfs.Trashed) int { return a.Time.Std().Compare(b.Time.Std()) })
	return all, err
}

func (s *Service) listTrash(ctx context.Context, f TrashFilter) ([]Deleted, error) {
	in, below, err := s.splitPath(string(f.Path))
	if err != nil {
		return nil, err
	}
	picked, err := s.pickTrash(ctx, in, f.picker(below, s.now()))
	all := make([]Deleted, len(picked))
	for i, t := range picked {
		all[i] = Deleted{
			ID:      t.Inode,
			Path:    in.Name + "/" + t.Path,
			Type:    t.Type.String(),
			Size:    t.Size,
			UID:     t.UID,
			Deleted: t.Time.Std().UTC(),
		}
	}
	return all, err
}

func (s *Service) emptyTrash(ctx context.Context, f TrashFilter) (Outcome, error) {
	in, below, err := s.splitPath(string(f.Path))
	if err != nil {
		return Outcome{}, err
	}
	picks := f.picker(below, s.now())
	var count tally
	var purges errgroup.Group
	purges.SetLimit(changeWidth)
	err = s.FS.Trash(ctx, in.ID, func(page []vfs.Trashed) error {
		for _, t := range page {
			if picks(&t) {
				purges.Go(func() error { return count.note(t.Path, s.FS.Purge(ctx, &t)) })
			}
		}
		return nil
	})
	err = cmp.Or(purges.Wait(), err)
	return count.Outcome, err
}

// Trash lists what is in a trash, oldest first.
func (c *Client) Trash(ctx context.Context, f TrashFilter) ([]Deleted, error) {
	return listTrash.call(ctx, c, f)
}

// RestoreTrash brings files back. If to is set, it replaces the filter's path at the start of theirs.
func (c *Client) RestoreTrash(ctx context.Context, f TrashFilter, to []byte) (Outcome, error) {
	return restoreTrash.call(ctx, c, restoreRequest{f, to})
}

// EmptyTrash deletes files for good.
func (c *Client) EmptyTrash(ctx context.Context, f TrashFilter) (Outcome, error) {
	return emptyTrash.call(ctx, c, f)
}
