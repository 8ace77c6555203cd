package admin

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
)

const (
	purgePage  = 256
	purgeWidth = 16
)

// purgeRemoved deletes the files of removed shares. A share is forgotten only
// when nothing is left, so the next steward carries on.
func (s *Service) purgeRemoved(ctx context.Context) error {
	for _, removed := range s.Cluster.State().Removed {
		if err := s.purge(ctx, removed); err != nil {
			return fmt.Errorf("share %s: %w", removed.Name, err)
		}
	}
	return nil
}

// level is a directory on the way down, and how far its listing has got.
type level struct {
	vfs.Entry
	after vfs.Cookie
}

func (s *Service) purge(ctx context.Context, removed *share.Share) error {
	for path := []level{{Entry: vfs.Entry{Inode: removed.Root}}}; len(path) > 0; {
		dir := &path[len(path)-1]
		below, emptied, err := s.purgePage(ctx, dir)
		switch {
		case err != nil:
			return err
		case below != nil:
			path = append(path, level{Entry: *below})
		case emptied:
			path = path[:len(path)-1]
			if len(path) > 0 {
				if err := s.unlink(ctx, path[len(path)-1].Inode, dir.Entry); err != nil {
					return err
				}
			}
		}
	}
	if _, err := s.purgeTrash(ctx, removed, TrashFilter{}.picker("")); err != nil {
		return err
	}
	if _, err := s.Meta.Do(ctx, metadata.Request{Op: &metadata.RemoveRoot{Share: removed.ID}}); err != nil {
		return err
	}
	return s.Cluster.ForgetShare(ctx, removed.ID)
}

// purgePage deletes a directory's next files, as far as the first subdirectory.
func (s *Service) purgePage(ctx context.Context, dir *level) (below *vfs.Entry, emptied bool, err error) {
	page, err := s.FS.ReadDir(ctx, &vfs.Caller{}, &vfs.ReadDir{Dir: dir.Inode, After: dir.after, Limit: purgePage})
	if errors.Is(err, vfs.ErrStale) {
		return nil, true, nil
	}
	if err != nil {
		return nil, false, err
	}
	var group errgroup.Group
	group.SetLimit(purgeWidth)
	for _, e := range page.Entries {
		dir.after = e.Cookie
		if e.Type != vfs.Directory {
			group.Go(func() error { return s.unlink(ctx, dir.Inode, e) })
		} else if e.Name != "." && e.Name != ".." {
			return &e, false, group.Wait()
		}
	}
	return nil, !page.More, group.Wait()
}

func (s *Service) unlink(ctx context.Context, dir vfs.Inode, e vfs.Entry) error {
	_, err := s.FS.Remove(ctx, &vfs.Caller{}, &vfs.Remove{Dir: dir, Name: e.Name, IsDir: e.Type == vfs.Directory})
	if errors.Is(err, vfs.ErrNotFound) || errors.Is(err, vfs.ErrStale) {
		return nil
	}
	return err
}
