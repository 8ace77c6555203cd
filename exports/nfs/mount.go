package nfs

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"path"
	"slices"
	"sync"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	mountVersion = 3
	// Old versions of showmount and umount speak only this one. All but its MNT is the same.
	oldMountVersion = 1
	maxMounts       = 1024
)

// mountService is the MOUNT protocol (RFC 1813, appendix I), which gives a client its first handle.
type mountService struct {
	fs      *vfs.FS
	handles handles
	log     *slog.Logger
	mounts  mountList
}

func (s *mountService) serve(ctx context.Context, call *rpc.Call) error {
	client := call.Peer.Addr()
	switch procedure := gonfs.MountProcedure(call.Procedure); procedure {
	case gonfs.MountProcNull:
	case gonfs.MountProcMount, gonfs.MountProcUmnt:
		path := string(call.Args.Opaque(gonfs.MntPathLen))
		switch {
		case call.Args.Bad:
			return rpc.ErrGarbage
		case procedure == gonfs.MountProcUmnt:
			s.unmount(ctx, call, path)
		case call.Version != mountVersion:
			return rpc.ErrNoProcedure
		default:
			return s.mount(ctx, call, path)
		}
	case gonfs.MountProcUmntAll:
		s.mounts.remove(func(m mount) bool { return m.client == client })
	case gonfs.MountProcDump:
		s.dumpMounts(call)
	case gonfs.MountProcExport:
		s.listExports(call)
	default:
		return rpc.ErrNoProcedure
	}
	return nil
}

func (s *mountService) mount(ctx context.Context, call *rpc.Call, path string) error {
	point, err := s.resolve(ctx, call, path)
	status, known := statusOf(err)
	if !known {
		return err
	}
	w := &call.Reply
	if err != nil {
		s.log.Info("refused a mount", "client", call.Peer, "path", path, "reason", err)
		if status == gonfs.NFSStatusStale {
			status = gonfs.NFSStatusNoEnt
		}
		w.Uint32(uint32(gonfs.MountStatus(status))) // The two protocols number their errors alike.
		return nil
	}
	s.mounts.add(mount{call.Peer.Addr(), point.path()})
	w.Uint32(uint32(gonfs.MountStatusOk))
	w.Opaque(s.handles.append(nil, point.share.ID, point.dir()))
	w.Uint32(1) // the length of the list of flavors
	w.Uint32(uint32(gonfs.AuthFlavorUnix))
	return nil
}

// unmount forgets a mount by any path that leads to it. One that leads nowhere any more is taken as it is written.
func (s *mountService) unmount(ctx context.Context, call *rpc.Call, asked string) {
	gone := mount{call.Peer.Addr(), path.Clean("/" + asked)}
	if point, err := s.resolve(ctx, call, asked); err == nil {
		gone.path = point.path()
	}
	s.mounts.remove(func(m mount) bool { return m == gone })
}

// resolve finds the directory at /SHARE/PATH, for a client that the share admits.
func (s *mountService) resolve(ctx context.Context, call *rpc.Call, path string) (*mountPoint, error) {
	names := atServerRoot(splitPath(path))
	if len(names) == 0 {
		return nil, vfs.ErrNotFound
	}
	share := s.fs.Shares().ByName(names[0])
	if share == nil {
		return nil, vfs.ErrNotFound
	}
	if _, err := admitTo(s.fs, share, call); err != nil {
		return nil, vfs.ErrAccess
	}
	point := &mountPoint{fs: s.fs, share: share}
	_, err := point.walk(ctx, names[1:]) // A client's own ".." may stop at the share's root, unlike a symlink's.
	return point, err
}

func (s *mountService) listExports(call *rpc.Call) {
	w := &call.Reply
	for _, share := range s.fs.Shares().All() {
		if !share.Enforceable() {
			continue
		}
		if len(share.Allow) == 0 {
			continue // An empty list would read as "everyone".
		}
		w.Bool(true)
		w.String("/" + share.Name)
		for _, clients := range share.Allow {
			w.Bool(true)
			w.String(clients.String())
		}
		w.Bool(false)
	}
	w.Bool(false)
}

func (s *mountService) dumpMounts(call *rpc.Call) {
	for _, m := range s.mounts.list() {
		call.Reply.Bool(true)
		call.Reply.String(m.client.String())
		call.Reply.String(m.path)
	}
	call.Reply.Bool(false)
}

// mountList is what `showmount -a` prints. Nothing else depends on it.
type mountList struct {
	mu  sync.Mutex // guards set
	set map[mount]struct{}
}

type mount struct {
	client netip.Addr
	path   string
}

func (ms *mountList) add(m mount) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if ms.set == nil {
		ms.set = map[mount]struct{}{}
	}
	if len(ms.set) < maxMounts && len(m.path) <= gonfs.MntPathLen { // Symlinks can make a path too long for DUMP.
		ms.set[m] = struct{}{}
	}
}

func (ms *mountList) remove(match func(mount) bool) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	maps.DeleteFunc(ms.set, func(m mount, _ struct{}) bool { return match(m) })
}

func (ms *mountList) list() []mount {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	return slices.SortedFunc(maps.Keys(ms.set), func(a, b mount) int {
		return cmp.Or(a.client.Compare(b.client), cmp.Compare(a.path, b.path))
	})
}
