package importer

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"net"
	"net/url"
	"strconv"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/remote"
	"github.com/nasd-project/nasd/exports/vfs"
)

// patience is how long a source may be away, or take over one call.
const patience = 2 * time.Minute

type nfsSource struct{ *remote.Client }

func openNFS(ctx context.Context, u *url.URL) (Source, error) {
	config, err := nfsConfig(u)
	if err != nil {
		return nil, err
	}
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", u.Hostname())
	for _, address := range addresses {
		var client *remote.Client
		config.Host = address.Unmap()
		if client, err = remote.Mount(ctx, config); !errors.Is(err, remote.ErrUnreachable) {
			if errors.Is(err, remote.ErrAccess) || errors.Is(err, remote.ErrNotFound) {
				err = fmt.Errorf("%w; `showmount -e %s` lists what it exports, and to whom", err, u.Hostname())
			}
			return nfsSource{client}, err
		}
	}
	return nil, err
}

// nfsConfig takes the options that libnfs does.
func nfsConfig(u *url.URL) (remote.Config, error) {
	c, options := remote.Config{Path: u.Path, Patience: patience}, u.Query()
	if u.Port() != "" {
		options.Set("nfsport", u.Port())
	}
	for name := range options {
		n, err := strconv.ParseUint(options.Get(name), 10, 32)
		switch isPort := n <= math.MaxUint16; {
		case err == nil && name == "uid":
			c.UID = uint32(n)
		case err == nil && name == "gid":
			c.GID = uint32(n)
		case err == nil && isPort && name == "nfsport":
			c.NFSPort = uint16(n)
		case err == nil && isPort && name == "mountport":
			c.MountPort = uint16(n)
		default:
			return c, fmt.Errorf("cannot use the option %q; there are uid, gid, nfsport and mountport, each with a number", name)
		}
	}
	return c, nil
}

func (nfsSource) unmapped() []string { return []string{} }

func nfsError(err error) error {
	if errors.Is(err, remote.ErrUnreachable) {
		return fmt.Errorf("%w: %w", errLost, err)
	} else if errors.Is(err, remote.ErrAccess) {
		return fmt.Errorf("%w; export it with no_root_squash", err)
	}
	return err
}

func (s nfsSource) top(ctx context.Context) (*entry, error) {
	e := topEntry()
	attr, err := s.GetAttr(ctx, s.Root)
	if err == nil {
		err = s.describe(ctx, e, remote.Entry{Handle: s.Root, Attr: attr})
	}
	return e, err
}

func (s nfsSource) describe(ctx context.Context, e *entry, listed remote.Entry) (err error) {
	if listed.Handle == "" || !listed.Attr.Known() {
		if listed, err = s.Lookup(ctx, remote.Handle(e.parent.handle), e.name); err != nil {
			return err
		}
	}
	a := &listed.Attr
	e.Update = vfs.Update{Set: posixFields, Mode: a.Mode, UID: a.UID, GID: a.GID, Size: a.Size, Atime: a.Atime, Mtime: a.Mtime}
	e.Type, e.Device, e.handle = a.Type, a.Device, string(listed.Handle)
	if e.volume, e.number, e.single = a.Volume, uint64(a.Inode), a.Links == 1; a.Type == vfs.Symlink {
		e.target, err = s.ReadLink(ctx, listed.Handle)
	}
	return err
}

func (s nfsSource) list(ctx context.Context, dir *entry) iter.Seq2[*entry, error] {
	return func(yield func(*entry, error) bool) {
		for listed, err := range s.List(ctx, remote.Handle(dir.handle)) {
			e := dir.child(listed.Name)
			if e.err == nil {
				e.err = nfsError(s.describe(ctx, e, listed))
			}
			if !yield(e, nfsError(err)) {
				return
			}
		}
	}
}

type nfsFile struct {
	noHoles
	ctx    context.Context
	client *remote.Client
	handle remote.Handle
}

func (s nfsSource) open(ctx context.Context, e *entry) (reader, error) {
	return nfsFile{ctx: ctx, client: s.Client, handle: remote.Handle(e.handle)}, nil
}

func (f nfsFile) read(p []byte, offset uint64) (int, error) {
	n, err := f.client.Read(f.ctx, f.handle, offset, p)
	return n, nfsError(err)
}

func (f nfsFile) stat() (uint64, vfs.Time, error) {
	attr, err := f.client.GetAttr(f.ctx, f.handle)
	return attr.Size, attr.Mtime, nfsError(err)
}

func (nfsFile) close() {}
