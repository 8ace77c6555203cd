package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/vfs"
)

// ViewChange adds the files at or below Source to a view, in the directory Place. Both start with their shares.
type ViewChange struct {
	Place  []byte `json:"place"`
	Source []byte `json:"source"`
	// Match, if not empty, takes only the files whose names fit one of its patterns.
	Match []string `json:"match"`
	// Flat leaves out the source's directories.
	Flat bool `json:"flat"`
}

var addToView = endpoint[ViewChange, Outcome]{"/v1/views/add", 0}

// addToView makes the view if it is new, with the source's rules of access.
func (s *Service) addToView(ctx context.Context, change ViewChange) (Outcome, error) {
	for _, pattern := range change.Match {
		if _, err := path.Match(pattern, ""); err != nil {
			return Outcome{}, fmt.Errorf("%q is not a pattern; write one like *.jpg", pattern)
		}
	}
	source, _, err := s.splitPath(string(change.Source))
	if err != nil {
		return Outcome{}, err
	}
	if !source.Enforceable() { // Its view would show the files without the restriction.
		return Outcome{}, source.Check()
	}
	if len(source.Sources) > 0 {
		return Outcome{}, fmt.Errorf("%s is a view itself; add from the share that has the files", source.Name)
	}
	top, err := s.resolve(ctx, string(change.Source))
	if err != nil {
		return Outcome{}, err
	}
	like := top
	if top.Type != vfs.Directory {
		like, err = s.resolve(ctx, path.Dir(path.Clean("/"+string(change.Source))))
		if err != nil {
			return Outcome{}, err
		}
	}
	names := strings.Split(path.Clean("/" + string(change.Place))[1:], "/")
	view, err := s.openView(ctx, names[0], source, &like)
	if err != nil {
		return Outcome{}, err
	}
	b := viewBuilder{ViewChange: change, fs: s.FS}
	b.links.SetLimit(changeWidth)
	dir := func() (vfs.Inode, error) { return view.Root, nil }
	for _, name := range names[1:] {
		dir = b.mirror(ctx, dir, name, like)
	}
	if top.Type == vfs.Directory {
		err = b.addTree(ctx, string(change.Source), top.Inode, dir)
	} else {
		b.addFile(ctx, string(change.Source), top.Inode, dir)
	}
	err = cmp.Or(b.links.Wait(), err)
	return b.count.Outcome, err
}

func (s *Service) openView(ctx context.Context, name string, source *share.Share, like *vfs.Attr) (share.Share, error) {
	switch view := s.Cluster.Shares().ByName(name); {
	case view == nil:
		options := source.Options
		options.Quota = 0
		options.QuotaFiles = 0
		options.TimeMachine = false
		options.Sources = []id.Share{source.ID}
		return s.createShare(ctx, name, options, accessOf(like))
	case len(view.Sources) == 0:
		return *view, fmt.Errorf("%s is a share of its own; give the view another name", view.Name)
	}
	view, err := s.Cluster.SetShare(ctx, name, func(o *share.Options) {
		if !slices.Contains(o.Sources, source.ID) {
			o.Sources = append(o.Sources, source.ID)
		}
	})
	return view, s.spread(ctx, err)
}

// accessOf returns the update that gives a directory the owner and permissions of another.
func accessOf(a *vfs.Attr) vfs.Update {
	return vfs.Update{
		Set:    vfs.FieldMode | vfs.FieldUID | vfs.FieldGID | vfs.FieldACL,
		Mode:   a.Mode,
		UID:    a.UID,
		GID:    a.GID,
		ACL:    a.ACL,
		Source: a.Source,
	}
}

// viewBuilder carries out one ViewChange.
type viewBuilder struct {
	ViewChange
	fs    *vfs.FS
	links errgroup.Group
	count tally
}

// lazyDir makes a directory of the view when it is first needed.
type lazyDir = func() (vfs.Inode, error)

// mirror returns a directory of the view, with the owner and permissions of one in the source.
func (b *viewBuilder) mirror(ctx context.Context, parent lazyDir, name string, like vfs.Attr) lazyDir {
	return sync.OnceValues(func() (vfs.Inode, error) {
		dir, err := parent()
		if err != nil {
			return 0, err
		}
		reply, err := b.fs.Create(ctx, &vfs.Caller{}, &vfs.Create{Dir: dir, Name: name, Type: vfs.Directory, Update: accessOf(&like)})
		if errors.Is(err, vfs.ErrExists) {
			reply, err = b.fs.Lookup(ctx, &vfs.Caller{}, dir, name)
		}
		return reply.Node.After.Inode, err
	})
}

func (b *viewBuilder) addTree(ctx context.Context, source string, from vfs.Inode, to lazyDir) error {
	if len(b.Match) == 0 { // An empty directory is part of the tree too.
		if _, err := to(); err != nil {
			return b.count.note(source, err)
		}
	}
	for e, err := range b.fs.List(ctx, &vfs.Caller{}, from) {
		switch child := source + "/" + e.Name; {
		case err != nil:
			err = b.count.note(source, err)
		case e.Type != vfs.Directory:
			b.addFile(ctx, child, e.Inode, to)
		case b.Flat:
			err = b.addTree(ctx, child, e.Inode, to)
		default:
			err = b.addTree(ctx, child, e.Inode, b.mirror(ctx, to, e.Name, e.Attr))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (b *viewBuilder) matches(name string) bool {
	return len(b.Match) == 0 || slices.ContainsFunc(b.Match, func(pattern string) bool {
		matches, _ := path.Match(strings.ToLower(pattern), strings.ToLower(name)) // The pattern has been checked.
		return matches
	})
}

func (b *viewBuilder) addFile(ctx context.Context, source string, file vfs.Inode, to lazyDir) {
	name := path.Base(source)
	if !b.matches(name) {
		return
	}
	b.links.Go(func() error {
		dir, err := to()
		if err == nil {
			_, err = b.fs.Link(ctx, &vfs.Caller{}, &vfs.Link{Dir: dir, Name: name, Inode: file, View: true})
		}
		if errors.Is(err, vfs.ErrExists) {
			if there, _ := b.fs.Lookup(ctx, &vfs.Caller{}, dir, name); there.Node.After.Inode == file {
				return nil
			}
		}
		return b.count.note(source, err)
	})
}

// AddToView gives files names in a view, and counts those that are new.
func (c *Client) AddToView(ctx context.Context, change ViewChange) (Outcome, error) {
	return addToView.call(ctx, c, change)
}
