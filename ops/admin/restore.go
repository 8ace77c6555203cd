package admin

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/vfs"
)

// restoreTrash brings back the newest version of each chosen path. It replaces nothing.
func (s *Service) restoreTrash(ctx context.Context, q restoreRequest) (Outcome, error) {
	in, below, err := s.splitPath(string(q.Path))
	if err != nil {
		return Outcome{}, err
	}
	to := below
	if q.To != nil {
		var other *share.Share
		other, to, err = s.splitPath(string(q.To))
		if err != nil || other.ID != in.ID {
			return Outcome{}, cmp.Or(err, errors.New("files can be restored only within their share"))
		}
	}
	picks := q.picker(below, s.now())
	found, err := s.pickTrash(ctx, in, func(t *vfs.Trashed) bool { return picks(t) || t.Type == vfs.Directory })
	if err != nil {
		return Outcome{}, err
	}
	r := trashRestorer{
		fs:          s.FS,
		dirs:        map[string]vfs.Inode{"": in.Root},
		trashedDirs: map[string]*vfs.Trashed{},
	}
	chosen := map[string]*vfs.Trashed{}
	for _, t := range found {
		place := t.Path
		if within(t.Path, below) {
			place = path.Join("/", to, t.Path[len(below):])[1:]
		}
		if t.Type == vfs.Directory {
			r.trashedDirs[place] = &t
		}
		if picks(&t) {
			chosen[place] = &t
		}
	}
	if len(chosen) == 0 {
		return Outcome{}, errors.New("the trash has nothing that matches; see `nasd trash list`")
	}
	err = r.restore(ctx, chosen)
	return r.count.Outcome, err
}

// trashRestorer brings files back into one share. Its maps are by the path to restore to.
type trashRestorer struct {
	fs *vfs.FS
	// dirs are the directories that are known to exist.
	dirs map[string]vfs.Inode
	// trashedDirs are the directories in the trash, which are restored when a file needs them.
	trashedDirs map[string]*vfs.Trashed
	count       tally
}

func (r *trashRestorer) restore(ctx context.Context, chosen map[string]*vfs.Trashed) error {
	var files errgroup.Group
	files.SetLimit(changeWidth)
	for _, place := range slices.Sorted(maps.Keys(chosen)) {
		t := chosen[place]
		above, name := path.Split(place)
		if t.Type == vfs.Directory {
			above = place
		}
		dir, err := r.directory(ctx, strings.TrimSuffix(above, "/"), t.UID)
		switch {
		case err != nil:
			if err := r.count.note(place, err); err != nil {
				return cmp.Or(files.Wait(), err)
			}
		case t.Type != vfs.Directory:
			files.Go(func() error { return r.count.note(place, r.fs.Restore(ctx, t, dir, name)) })
		}
	}
	return files.Wait()
}

// directory returns the directory at a path, which it brings back if it is missing.
func (r *trashRestorer) directory(ctx context.Context, place string, owner vfs.UID) (vfs.Inode, error) {
	if dir, known := r.dirs[place]; known {
		return dir, nil
	}
	above, name := path.Split(place)
	parent, err := r.directory(ctx, strings.TrimSuffix(above, "/"), owner)
	if err != nil {
		return 0, err
	}
	reply, err := r.fs.Lookup(ctx, &vfs.Caller{}, parent, name)
	if errors.Is(err, vfs.ErrNotFound) {
		reply, err = r.recreate(ctx, place, parent, owner)
	}
	if err != nil {
		return 0, err
	}
	if reply.Node.After.Type != vfs.Directory {
		return 0, vfs.ErrNotDir
	}
	r.dirs[place] = reply.Node.After.Inode
	return r.dirs[place], nil
}

// recreate restores a directory. If the trash does not have it, it makes one that only the owner can use.
func (r *trashRestorer) recreate(ctx context.Context, place string, parent vfs.Inode, owner vfs.UID) (*vfs.Reply, error) {
	name := path.Base(place)
	trashed := r.trashedDirs[place]
	if trashed == nil {
		return r.fs.Create(ctx, &vfs.Caller{}, &vfs.Create{
			Dir:    parent,
			Name:   name,
			Type:   vfs.Directory,
			Update: vfs.Update{Set: vfs.FieldUID, UID: owner},
		})
	}
	if err := r.fs.Restore(ctx, trashed, parent, name); err != nil {
		return nil, err
	}
	_ = r.count.note(place, nil) // Counting a success cannot fail.
	return r.fs.Lookup(ctx, &vfs.Caller{}, parent, name)
}
