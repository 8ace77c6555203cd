// Package rpc is an ONC RPC server (RFC 5531) for TCP and UDP, with many calls
// in flight on each connection.
//
// Everything is bounded. A connection at its limit of calls is not read. A
// large request or reply needs a slot.
//
// Locking: Server.mu guards the sockets and the connections, and conn.mu a connection's
// queue of replies. Neither is held with the other. Shutdown waits for every goroutine.
package rpc

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/nasd-project/nasd/exports/internal/pool"
)

const (
	// MaxPayload is the most file data in one call or reply over TCP.
	MaxPayload = 1 << 20
	// MaxDatagramPayload is the same over UDP.
	MaxDatagramPayload = 32 << 10

	maxRecord   = MaxPayload + 1<<10
	maxDatagram = 65000
	smallCall   = pool.SmallMessage

	maxConns         = 4096
	maxDatagramCalls = 64
)

// Server serves a set of programs.
type Server struct {
	programs map[uint32]Program
	log      *slog.Logger

	// calls is the context of every call, which abort ends.
	calls    context.Context
	abort    context.CancelFunc
	stopping chan struct{}
	reserve  *pool.Reserve
	running  *pool.Workers

	mu        sync.Mutex // guards the rest
	conns     map[*conn]struct{}
	listeners map[*net.TCPListener]struct{}
	sockets   map[*net.UDPConn]struct{}
	scopes    map[netip.Addr]scope // of the datagrams to each local address
}

// NewServer returns a server that listens on nothing yet.
func NewServer(log *slog.Logger, programs ...Program) *Server {
	s := &Server{
		programs:  map[uint32]Program{},
		log:       log,
		stopping:  make(chan struct{}),
		reserve:   pool.NewReserve(),
		conns:     map[*conn]struct{}{},
		listeners: map[*net.TCPListener]struct{}{},
		sockets:   map[*net.UDPConn]struct{}{},
		scopes:    map[netip.Addr]scope{},
	}
	s.running = pool.NewWorkers(s.stopping)
	s.calls, s.abort = context.WithCancel(context.Background())
	for _, p := range programs {
		s.programs[p.Number] = p
	}
	return s
}

// Shutdown stops reading calls, and answers those in flight until ctx ends.
func (s *Server) Shutdown(ctx context.Context) {
	s.mu.Lock()
	close(s.stopping)
	for listener := range s.listeners {
		_ = listener.Close()
	}
	for socket := range s.sockets {
		_ = socket.SetReadDeadline(time.Now())
	}
	for c := range s.conns {
		_ = c.tcp.CloseRead() // An error means that it is closed already.
	}
	s.mu.Unlock()
	defer context.AfterFunc(ctx, s.hangUpAll)()
	s.running.Wait()
	s.abort()
	for socket := range s.sockets {
		_ = socket.Close() // Nothing is waiting to be sent.
	}
}

// hangUpAll gives up on the calls in flight.
func (s *Server) hangUpAll() {
	s.abort()
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		c.hangUp()
	}
}

func (s *Server) stopped() bool {
	select {
	case <-s.stopping:
		return true
	default:
		return false
	}
}
