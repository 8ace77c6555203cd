package steward

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
)

const (
	purgePage = 256
	// These are how many files are deleted at once, from a directory and from the trash.
	purgeWidth = 16
	trashWidth = 32
)

// purger deletes the files of removed shares.
type purger struct {
	cluster *coordination.Cluster
	meta    *metadata.Client
	fs      *vfs.FS
}

// purgeRemoved forgets a share only when nothing is left of it, so that the next steward can carry on.
func (p purger) purgeRemoved(ctx context.Context) error {
	for _, removed := range p.cluster.State().Removed {
		if err := p.purge(ctx, removed); err != nil {
			return fmt.Errorf("share %s: %w", removed.Name, err)
		}
	}
	return nil
}

func (p purger) purge(ctx context.Context, removed *share.Share) error {
	if err := p.emptyTree(ctx, removed.Root); err != nil {
		return err
	}
	if err := p.emptyTrash(ctx, removed); err != nil {
		return err
	}
	if _, err := p.meta.Do(ctx, metadata.Request{Op: &metadata.RemoveRoot{Share: removed.ID}}); err != nil {
		return err
	}
	return p.cluster.ForgetShare(ctx, removed.ID)
}

// level is a directory on the way down, and how far its listing has got.
type level struct {
	vfs.Entry
	after vfs.Cookie
}

// emptyTree deletes all that is below a directory, depth first.
func (p purger) emptyTree(ctx context.Context, root vfs.Inode) error {
	path := []level{{Entry: vfs.Entry{Inode: root}}}
	for {
		dir := &path[len(path)-1]
		below, emptied, err := p.purgePage(ctx, dir)
		switch {
		case err != nil:
			return err
		case below != nil:
			path = append(path, level{Entry: *below})
		case emptied && len(path) == 1:
			return nil
		case emptied:
			path = path[:len(path)-1]
			if err := p.unlink(ctx, path[len(path)-1].Inode, dir.Entry); err != nil {
				return err
			}
		}
	}
}

// purgePage deletes a directory's next files, as far as the first subdirectory.
func (p purger) purgePage(ctx context.Context, dir *level) (below *vfs.Entry, emptied bool, err error) {
	page, err := p.fs.ReadDir(ctx, &vfs.Caller{}, &vfs.ReadDir{Dir: dir.Inode, After: dir.after, Limit: purgePage})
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
			group.Go(func() error { return p.unlink(ctx, dir.Inode, e) })
		} else if e.Name != "." && e.Name != ".." {
			return &e, false, group.Wait()
		}
	}
	return nil, !page.More, group.Wait()
}

func (p purger) unlink(ctx context.Context, dir vfs.Inode, e vfs.Entry) error {
	_, err := p.fs.Remove(ctx, &vfs.Caller{}, &vfs.Remove{Dir: dir, Name: e.Name, IsDir: e.Type == vfs.Directory})
	if errors.Is(err, vfs.ErrNotFound) || errors.Is(err, vfs.ErrStale) {
		return nil
	}
	return err
}

// emptyTrash skips a file that the file system refuses, such as one that has just expired.
func (p purger) emptyTrash(ctx context.Context, removed *share.Share) error {
	var purges errgroup.Group
	purges.SetLimit(trashWidth)
	err := p.fs.Trash(ctx, removed.ID, func(page []vfs.Trashed) error {
		for _, t := range page {
			purges.Go(func() error {
				err := p.fs.Purge(ctx, &t)
				if _, refused := errors.AsType[vfs.Errno](err); refused {
					return nil
				}
				return err
			})
		}
		return nil
	})
	return cmp.Or(purges.Wait(), err)
}
