package importer

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/url"

	"github.com/nasd-project/nasd/exports/nfs/remote"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/ops/internal/reach"
)

type nfsSource struct{ *remote.Client }

func openNFS(ctx context.Context, u *url.URL) (Source, error) {
	client, err := reach.NFS(ctx, u)
	return nfsSource{client}, err
}

func (nfsSource) unmapped() []string { return []string{} }

func nfsError(err error) error {
	if errors.Is(err, remote.ErrUnreachable) {
		return fmt.Errorf("%w: %w", errLost, err)
	}
	if errors.Is(err, remote.ErrAccess) {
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
		listed, err = s.Lookup(ctx, remote.Handle(e.parent.handle), e.name)
		if err != nil {
			return err
		}
	}
	a := &listed.Attr
	e.Update = vfs.Update{
		Set:   posixFields,
		Mode:  a.Mode,
		UID:   a.UID,
		GID:   a.GID,
		Size:  a.Size,
		Atime: a.Atime,
		Mtime: a.Mtime,
	}
	e.Type = a.Type
	e.Device = a.Device
	e.handle = string(listed.Handle)
	e.volume = a.Volume
	e.number = uint64(a.Inode)
	e.single = a.Links == 1
	if a.Type == vfs.Symlink {
		e.target, err = s.ReadLink(ctx, listed.Handle)
	}
	return err
}

func (s nfsSource) acls(ctx context.Context, e *entry) (acl.PosixPair, error) {
	lists, err := s.GetACLs(ctx, remote.Handle(e.handle), e.Type)
	return lists, nfsError(err)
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
