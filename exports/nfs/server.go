// Package nfs is the NFSv3 head (RFC 1813), with NFSACL, MOUNT, NLM, NSM and the portmapper.
//
// It holds only protocol rules: how calls are encoded, whom a share admits, and
// who a client acts as. File system rules are in vfs and below. Every call is
// checked against its share as it is at that moment, and the head keeps nothing
// between calls but the advisory list of mounts, and the clients that wait for locks.
//
// Locking: mountList and waiterTable each have a mutex, which is never held during a call.
package nfs

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/exports/nfs/internal/nfsacl"
	"github.com/nasd-project/nasd/exports/nfs/internal/portmap"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	nfsProgram    = 100003
	nfsVersion    = 3
	mountProgram  = 100005
	lockProgram   = 100021
	lockVersion   = 4
	statusProgram = 100024
	statusVersion = 1
)

// Config is what a Server runs on. Every field is required.
type Config struct {
	Sockets *Sockets
	FS      *vfs.FS
	// Heads that share a Key honour each other's handles.
	Key HandleKey
	Env *coordination.Env
}

// Server is a running head.
type Server struct {
	sockets *Sockets
	fs      *vfs.FS
	handles handles
	locks   *lockManager
	rpc     *rpc.Server
	calls   *metric.Calls
}

// Start starts to answer calls.
func Start(c Config) (*Server, error) {
	handles := newHandles(c.Key)
	mounts := &mountService{fs: c.FS, handles: handles, log: c.Env.Log}
	s := &Server{
		sockets: c.Sockets,
		fs:      c.FS,
		handles: handles,
		locks:   newLockManager(c.FS, handles, c.Sockets, c.Env.Log),
		calls:   c.Env.Metrics.Calls("nfs", "procedure", procedureNames),
	}
	s.rpc = rpc.NewServer(c.Env.Log,
		rpc.Program{Number: nfsProgram, Low: nfsVersion, High: nfsVersion, Serve: s.serveNFS},
		rpc.Program{Number: nfsacl.Program, Low: nfsacl.Version, High: nfsacl.Version, Serve: s.serveACL},
		rpc.Program{Number: mountProgram, Low: oldMountVersion, High: mountVersion, Serve: mounts.serve},
		rpc.Program{Number: lockProgram, Low: lockVersion, High: lockVersion, Serve: s.locks.serve},
		rpc.Program{Number: statusProgram, Low: statusVersion, High: statusVersion, Serve: s.locks.serveStatus},
		portmap.Program(c.Sockets.portmapPort(), c.Sockets.mappings(), c.Env.Now))
	if err := s.adopt(c.Sockets); err != nil {
		s.rpc.Shutdown(context.Background())
		return nil, err
	}
	return s, nil
}

// Serve is Start with the machine's clock.
//
// Deprecated: Use Start.
func Serve(sockets *Sockets, fs *vfs.FS, key HandleKey, metrics *metric.Set, log *slog.Logger) (*Server, error) {
	env := coordination.NewEnv(log)
	env.Metrics = metrics
	return Start(Config{Sockets: sockets, FS: fs, Key: key, Env: env})
}

func (s *Server) adopt(sockets *Sockets) error {
	for _, pair := range sockets.pairs() {
		s.rpc.ServeTCP(pair.tcp)
		if err := s.rpc.ServeUDP(pair.udp); err != nil {
			return err
		}
	}
	return nil
}

// Open starts to serve on one more address of this machine, on the same ports.
func (s *Server) Open(addr netip.Addr) error {
	extra, err := s.sockets.alsoOn(addr)
	if err != nil || extra == nil {
		return err
	}
	return s.adopt(extra)
}

// Close stops serving on an address, and abandons the calls that came to it.
func (s *Server) Close(addr netip.Addr) { s.rpc.Withdraw(addr) }

// Connections lists the TCP connections to an address.
func (s *Server) Connections(addr netip.Addr, visit func(port uint16, client netip.AddrPort)) {
	s.rpc.Connections(addr, visit)
}

// Shutdown stops reading calls, and answers those in flight until ctx ends.
func (s *Server) Shutdown(ctx context.Context) {
	s.rpc.Shutdown(ctx)
	s.locks.stop()
}

// Clients returns the addresses that have TCP connections.
func (s *Server) Clients() []netip.Addr { return s.rpc.Peers() }
