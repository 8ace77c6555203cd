// Package nfs is the NFSv3 head (RFC 1813), with MOUNT, NLM, NSM and the portmapper.
//
// It holds only protocol rules: how calls are encoded, whom a share admits, and
// who a client acts as. File system rules are in vfs and below. Every call is
// checked against its share as it is at that moment, and the head keeps nothing
// between calls but the advisory list of mounts, and the clients that wait for locks.
package nfs

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/exports/nfs/internal/portmap"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	nfsProgram                   = 100003
	nfsVersion                   = 3
	mountProgram                 = 100005
	lockProgram, lockVersion     = 100021, 4
	statusProgram, statusVersion = 100024, 1
)

// Server is a running head.
type Server struct {
	sockets *Sockets
	fs      *vfs.FS
	handles handles
	mounts  mounts
	locker  *locker
	log     *slog.Logger
	rpc     *rpc.Server
	calls   *metric.Calls
}

// Serve starts to answer calls. Heads that share a key honour each other's handles.
func Serve(sockets *Sockets, fs *vfs.FS, key HandleKey, metrics *metric.Set, log *slog.Logger) (*Server, error) {
	s := &Server{sockets: sockets, fs: fs, handles: newHandles(key), log: log, calls: metrics.Calls("nfs", "procedure", procedureNames)}
	s.locker = newLocker(s)
	pairs := sockets.pairs()
	s.rpc = rpc.NewServer(log,
		rpc.Program{Number: nfsProgram, Low: nfsVersion, High: nfsVersion, Serve: s.serveNFS},
		rpc.Program{Number: mountProgram, Low: oldMountVersion, High: mountVersion, Serve: s.serveMount},
		rpc.Program{Number: lockProgram, Low: lockVersion, High: lockVersion, Serve: s.locker.serve},
		rpc.Program{Number: statusProgram, Low: statusVersion, High: statusVersion, Serve: s.locker.serveStatus},
		portmap.Program(pairs[len(pairs)-1].port, sockets.mappings()))
	if err := s.adopt(sockets); err != nil {
		s.rpc.Shutdown(context.Background())
		return nil, err
	}
	return s, nil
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
	s.locker.stop()
}

// Clients returns the addresses that have TCP connections.
func (s *Server) Clients() []netip.Addr { return s.rpc.Peers() }
