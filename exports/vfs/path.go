package vfs

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/metadata"
)

// Detour is how far symlinks have led one path. It is bounded, as anyone can make them, and each name costs a query.
type Detour struct{ links, names int }

// Add counts a symlink whose target has some names, and reports whether the path may go on.
func (d *Detour) Add(names []string) bool {
	const maxLinks, maxNames = 40, 512 // Linux has the first limit too.
	d.links++
	d.names += len(names)
	return d.links <= maxLinks && d.names <= maxNames
}

// The errors of Resolve.
var (
	ErrNoPath  = errors.New("a directory of the path does not exist")
	ErrEscapes = errors.New("the path leads out of the share")
	ErrLoop    = errors.New("too many levels of symbolic links")
)

// Place is where a path leads.
type Place struct {
	// Chain runs from the share's root to the last name, whose Attr is zero if it is free.
	Chain []Entry
	// Followed means that the path's own last name was a symlink.
	Followed bool
}

// Leaf returns the last name.
func (p *Place) Leaf() *Entry { return &p.Chain[len(p.Chain)-1] }

// Dir returns the directory of the last name. A root is its own.
func (p *Place) Dir() *Attr { return &p.Chain[max(len(p.Chain)-2, 0)].Attr }

// Path is a path from a share's root, and how to take it.
type Path struct {
	Root  Inode
	Names []string
	// Fold matches names in any case.
	Fold bool
	// KeepLink does not follow a symlink at the end.
	KeepLink bool
	// Rooted follows an absolute symlink from the share's root.
	Rooted bool
}

// Resolve walks a path with the caller's rights. It follows symlinks, but never out of the share.
func (fs *FS) Resolve(ctx context.Context, who *Caller, path Path) (p Place, err error) {
	p.Chain = append(make([]Entry, 0, len(path.Names)+1), Entry{Inode: path.Root})
	names := path.Names
	var detour Detour
	for len(names) > 0 {
		names, err = fs.walk(ctx, who, &p, names, path.Fold)
		if err != nil {
			return p, err
		}
		switch leaf := p.Leaf(); {
		case leaf.Attr.Type == Symlink && (len(names) > 0 || !path.KeepLink):
			link, err := fs.ReadLink(ctx, leaf.Inode)
			target := strings.FieldsFunc(string(link.Data), func(r rune) bool { return r == '/' })
			switch {
			case err != nil:
				return p, err
			case !detour.Add(target):
				return p, ErrLoop
			case link.Data[0] != '/':
				p.Chain = p.Chain[:len(p.Chain)-1]
			case path.Rooted:
				p.Chain = p.Chain[:1]
			default:
				return p, ErrEscapes
			}
			p.Followed = p.Followed || len(names) == 0
			names = append(target, names...)
		case len(names) > 0 && leaf.Attr.Type != Directory && len(p.Chain) > 1:
			return p, ErrNoPath
		}
	}
	if leaf := p.Leaf(); leaf.Inode != 0 && (!leaf.Attr.Known() || leaf.Attr.Grant.Head != 0) {
		leaf.Attr, err = fs.GetAttr(ctx, leaf.Inode)
	}
	return p, err
}

// walk takes as many names as one rank can answer for, and returns the rest.
func (fs *FS) walk(ctx context.Context, who *Caller, p *Place, names []string, fold bool) (rest []string, err error) {
	run := slices.IndexFunc(names, func(name string) bool { return name == "." || name == ".." })
	switch {
	case run < 0:
		run = len(names)
	case names[0] == ".." && len(p.Chain) == 1:
		return nil, ErrEscapes
	case names[0] == "..":
		p.Chain = p.Chain[:len(p.Chain)-1]
		return names[1:], nil
	case names[0] == ".":
		return names[1:], nil
	}
	reply, err := fs.ranks.query(ctx, who.Cred, &metadata.Walk{Dir: p.Leaf().Inode, Names: names[:run], Fold: fold})
	p.Leaf().Attr = reply.Dir.After
	p.Chain = append(p.Chain, reply.Entries...)
	rest = names[len(reply.Entries):]
	switch leaf := &p.Leaf().Attr; {
	case errors.Is(err, ErrNotFound):
		p.Chain = append(p.Chain, Entry{Name: rest[0]})
		return rest[1:], nil
	case err == nil && leaf.Away():
		err = fs.attrs.refresh(ctx, leaf)
	}
	return rest, err
}

// Ancestry returns the names from a share's root down to an inode.
func (fs *FS) Ancestry(ctx context.Context, ino Inode) (Place, error) {
	chain, err := fs.ranks.meta.Ancestry(ctx, ino)
	slices.Reverse(chain)
	return Place{Chain: chain}, err
}

// Names returns the path below the root.
func (p *Place) Names() (names []string) {
	for _, e := range p.Chain[1:] {
		names = append(names, e.Name)
	}
	return names
}
