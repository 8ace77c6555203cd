package nfs

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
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
			s.mounts.remove(func(m mount) bool { return m == mount{client, path} })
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
	share, dir, err := s.resolve(ctx, call, path)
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
	s.mounts.add(mount{call.Peer.Addr(), path})
	w.Uint32(uint32(gonfs.MountStatusOk))
	w.Opaque(s.handles.append(nil, share.ID, dir))
	w.Uint32(1) // the length of the list of flavors
	w.Uint32(uint32(gonfs.AuthFlavorUnix))
	return nil
}

// resolve finds the directory at /SHARE/PATH, with the client's own rights.
func (s *mountService) resolve(ctx context.Context, call *rpc.Call, path string) (*vfs.Share, vfs.Inode, error) {
	name, below, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	share := s.fs.Shares().ByName(name)
	if share == nil {
		return nil, 0, vfs.ErrNotFound
	}
	who, err := admit(share, call)
	if err != nil {
		return nil, 0, vfs.ErrAccess
	}
	dir := share.Root
	for name := range strings.FieldsFuncSeq(below, func(r rune) bool { return r == '/' }) {
		reply, err := s.fs.Lookup(ctx, &who, dir, name)
		if err != nil {
			return nil, 0, err
		}
		if reply.Node.After.Type != vfs.Directory {
			return nil, 0, vfs.ErrNotDir
		}
		dir = reply.Node.After.Inode
	}
	return share, dir, nil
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
	if len(ms.set) < maxMounts {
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
