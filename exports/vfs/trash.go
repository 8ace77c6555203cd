package vfs

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/metadata"
)

// Trashed is an inode in a share's trash.
type Trashed = metadata.Trashed

// Trash visits a share's trash, a page at a time. It may miss an inode whose subtree was moving as it was deleted.
func (fs *FS) Trash(ctx context.Context, share ShareID, visit func([]Trashed) error) error {
	for _, rank := range fs.ranks.all() {
		list := metadata.ListTrash{Rank: rank.ID, Share: share}
		for more := true; more; {
			page, err := fs.ranks.query(ctx, Cred{}, new(list))
			if err != nil {
				return err
			}
			more = page.More
			if len(page.Trashed) == 0 {
				continue
			}
			list.After = page.Trashed[len(page.Trashed)-1].Deletion
			if err := visit(page.Trashed); err != nil {
				return err
			}
		}
	}
	return nil
}

// Purge destroys an inode in the trash, unless it has left that.
func (fs *FS) Purge(ctx context.Context, t *Trashed) error {
	_, err := fs.commands.send(ctx, &Caller{}, 0, &metadata.Purge{Deletion: t.Deletion})
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrStale) {
		return nil
	}
	return err
}

// Restore gives an inode in the trash a name. If that fails, or the head does, it is back in the trash.
func (fs *FS) Restore(ctx context.Context, t *Trashed, dir Inode, name string) error {
	who := &Caller{Lasting: true}
	if _, err := fs.commands.send(ctx, who, 0, &metadata.Retrieve{Deletion: t.Deletion}); err != nil {
		return err
	}
	_, err := fs.Link(ctx, who, &Link{Dir: dir, Name: name, Inode: t.Inode, Restore: true})
	if err != nil {
		_ = fs.LetGo(t.Inode) // It fails only as the head stops.
	}
	return err
}

// LetGo ends this head's hold on a file that has lost its last name.
func (fs *FS) LetGo(ino Inode) error {
	_, err := fs.afterWrites(fs.life.lasting, &Caller{}, ino, &metadata.LetGo{Inode: ino})
	return err
}
