package nfs

import (
	"context"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/exports/vfs"
)

// mountPoint follows the path of a mount as Linux's mountd does with realpath: as root, and
// through symlinks. The client mounts as root too, but is squashed, and could not otherwise reach
// a directory for a user who can. The handle grants nothing, as each call has its own credential.
//
// The shares are the directories of the server's root, which a path may enter only to come straight back.
type mountPoint struct {
	fs     *vfs.FS
	share  *vfs.Share
	chain  []vfs.Entry // the directories below the share's root
	detour vfs.Detour
}

func splitPath(path string) []string {
	return slices.DeleteFunc(strings.Split(path, "/"), func(name string) bool { return name == "" || name == "." })
}

func (p *mountPoint) dir() vfs.Inode {
	if len(p.chain) == 0 {
		return p.share.Root
	}
	return p.chain[len(p.chain)-1].Inode
}

// path returns the one path to it that has no symlinks or dots.
func (p *mountPoint) path() string {
	names := []string{"", p.share.Name}
	for _, e := range p.chain {
		names = append(names, e.Name)
	}
	return strings.Join(names, "/")
}

// walk follows some names, and reports whether they led out of the share. It then goes on from the share's root.
func (p *mountPoint) walk(ctx context.Context, names []string) (left bool, err error) {
	for err == nil && len(names) > 0 {
		if names[0] != ".." || len(p.chain) > 0 {
			err = p.step(ctx, names[0])
			names = names[1:]
			continue
		}
		names = atServerRoot(names)
		switch {
		case len(names) > 0 && strings.EqualFold(names[0], p.share.Name):
			names = names[1:]
		case len(names) > 0 && p.fs.Shares().ByName(names[0]) != nil:
			return true, vfs.ErrAccess
		default:
			left = true
		}
	}
	return left, err
}

// atServerRoot drops the leading "..", since the server's root is its own parent.
func atServerRoot(names []string) []string {
	for len(names) > 0 && names[0] == ".." {
		names = names[1:]
	}
	return names
}

// step takes one name within the share.
func (p *mountPoint) step(ctx context.Context, name string) error {
	if name == ".." {
		p.chain = p.chain[:len(p.chain)-1]
		return nil
	}
	reply, err := p.fs.Lookup(ctx, &vfs.Caller{}, p.dir(), name)
	switch found := &reply.Node.After; {
	case err != nil:
		return err
	case found.Type == vfs.Symlink:
		return p.follow(ctx, found.Inode)
	case found.Type != vfs.Directory:
		return vfs.ErrNotDir
	}
	p.chain = append(p.chain, vfs.Entry{Name: name, Inode: reply.Node.After.Inode})
	return nil
}

// follow refuses a loop, and a symlink that leads out of the share, with the error that mountd gives.
func (p *mountPoint) follow(ctx context.Context, link vfs.Inode) error {
	reply, err := p.fs.ReadLink(ctx, link)
	if err != nil {
		return err
	}
	target := string(reply.Data)
	if strings.HasPrefix(target, "/") {
		p.chain = nil
		target = ".." + target
	}
	names := splitPath(target)
	if !p.detour.Add(names) {
		return vfs.ErrAccess
	}
	left, err := p.walk(ctx, names)
	if left {
		return vfs.ErrAccess
	}
	return err
}
