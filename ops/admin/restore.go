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
	picks := q.picker(below)
	found, err := s.pickTrash(ctx, in, func(t *vfs.Trashed) bool { return picks(t) || t.Type == vfs.Directory })
	if err != nil {
		return Outcome{}, err
	}
	r, chosen := restorer{fs: s.FS, dirs: map[string]vfs.Inode{"": in.Root}, lost: map[string]*vfs.Trashed{}}, map[string]*vfs.Trashed{}
	for _, t := range found {
		place := t.Path
		if within(t.Path, below) {
			place = path.Join("/", to, t.Path[len(below):])[1:]
		}
		if t.Type == vfs.Directory {
			r.lost[place] = &t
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

// restorer knows the directories of one share by their paths.
type restorer struct {
	fs    *vfs.FS
	dirs  map[string]vfs.Inode
	lost  map[string]*vfs.Trashed
	count tally
}

func (r *restorer) restore(ctx context.Context, chosen map[string]*vfs.Trashed) (err error) {
	var files errgroup.Group
	files.SetLimit(changeWidth)
	for _, place := range slices.Sorted(maps.Keys(chosen)) {
		t := chosen[place]
		above, name := path.Split(place)
		if t.Type == vfs.Directory {
			above = place
		}
		switch dir, failure := r.directory(ctx, strings.TrimSuffix(above, "/"), t.UID); {
		case failure != nil:
			err = r.count.note(place, failure)
			if err != nil {
				return cmp.Or(files.Wait(), err)
			}
		case t.Type != vfs.Directory:
			files.Go(func() error { return r.count.note(place, r.fs.Restore(ctx, t, dir, name)) })
		}
	}
	return files.Wait()
}

// directory finds one, or else restores it. One that the trash does not have is made, for the owner alone.
func (r *restorer) directory(ctx context.Context, place string, owner vfs.UID) (vfs.Inode, error) {
	if dir, known := r.dirs[place]; known {
		return dir, nil
	}
	above, name := path.Split(place)
	parent, err := r.directory(ctx, strings.TrimSuffix(above, "/"), owner)
	if err != nil {
		return 0, err
	}
	root := &vfs.Caller{}
	reply, err := r.fs.Lookup(ctx, root, parent, name)
	switch t := r.lost[place]; {
	case !errors.Is(err, vfs.ErrNotFound):
	case t != nil:
		err = r.fs.Restore(ctx, t, parent, name)
		if err == nil {
			_ = r.count.note(place, nil)
			reply, err = r.fs.Lookup(ctx, root, parent, name)
		}
	default:
		reply, err = r.fs.Create(ctx, root, &vfs.Create{Dir: parent, Name: name, Type: vfs.Directory, Update: vfs.Update{Set: vfs.FieldUID, UID: owner}})
	}
	if err == nil && reply.Node.After.Type != vfs.Directory {
		err = vfs.ErrNotDir
	}
	if err != nil {
		return 0, err
	}
	r.dirs[place] = reply.Node.After.Inode
	return r.dirs[place], nil
}
