// Package nfs is the NFSv3 head (RFC 1813), with MOUNT and the portmapper.
//
// It holds only protocol rules: how calls are encoded, whom a share admits, and
// who a client acts as. File system rules are in vfs and below. Every call is
// checked against its share as it is at that moment, and the head keeps nothing
// between calls but the advisory list of mounts.
package nfs

import (
	"context"
	"log/slog"

	"github.com/nasd-project/nasd/exports/nfs/internal/portmap"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	nfsProgram   = 100003
	nfsVersion   = 3
	mountProgram = 100005
)

// Server is a running head.
type Server struct {
	fs      *vfs.FS
	handles handles
	mounts  mounts
	log     *slog.Logger
	rpc     *rpc.Server
}

// Serve starts to answer calls. Heads that share a key honour each other's handles.
func Serve(sockets *Sockets, fs *vfs.FS, key HandleKey, log *slog.Logger) (*Server, error) {
	s := &Server{fs: fs, handles: newHandles(key), log: log}
	pairs := sockets.pairs()
	s.rpc = rpc.NewServer(log,
		rpc.Program{Number: nfsProgram, Low: nfsVersion, High: nfsVersion, Serve: s.serveNFS},
		rpc.Program{Number: mountProgram, Low: oldMountVersion, High: mountVersion, Serve: s.serveMount},
		portmap.Program(pairs[len(pairs)-1].port, sockets.mappings()))
	for _, pair := range pairs {
		s.rpc.ServeTCP(pair.tcp)
		if err := s.rpc.ServeUDP(pair.udp); err != nil {
			s.rpc.Shutdown(context.Background())
			return nil, err
		}
	}
	return s, nil
}

// Shutdown stops reading calls, and answers those in flight until ctx ends.
func (s *Server) Shutdown(ctx context.Context) { s.rpc.Shutdown(ctx) }
