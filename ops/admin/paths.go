package admin

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/vfs"
)

// splitPath returns the share of SHARE/PATH, and the path in it, which is empty for its root.
func (s *Service) splitPath(whole string) (in *share.Share, below string, err error) {
	name, below, _ := strings.Cut(path.Clean("/" + whole)[1:], "/")
	if name == "" {
		return nil, "", errors.New("the path is empty; write it like SHARE/DIRECTORY")
	}
	in = s.Cluster.Shares().ByName(name)
	if in == nil {
		return nil, "", fmt.Errorf("there is no share %q; a path starts with one from `nasd share list`", name)
	}
	return in, below, nil
}

// resolve finds what SHARE/PATH names, without following symlinks.
func (s *Service) resolve(ctx context.Context, whole string) (vfs.Attr, error) {
	in, below, err := s.splitPath(whole)
	if err != nil {
		return vfs.Attr{}, err
	}
	attr, err := s.FS.GetAttr(ctx, in.Root)
	if err != nil || below == "" {
		return attr, err
	}
	walked := in.Name
	for name := range strings.SplitSeq(below, "/") {
		walked = path.Join(walked, name)
		reply, err := s.FS.Lookup(ctx, &vfs.Caller{}, attr.Inode, name)
		if err != nil {
			return attr, fmt.Errorf("%q: %w", walked, err)
		}
		attr = reply.Node.After
	}
	return attr, nil
}
