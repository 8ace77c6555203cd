// Package smb is the SMB 2 and 3 head, from MS-SMB2, MS-FSA and MS-FSCC.
//
// It holds the protocol's rules. Share modes, leases and locks are decided by the
// rank that owns the file, so a head keeps only its connections, and what they
// have open. Every request is checked against its user and share as they are then.
//
// Locking, outermost first: session.mu, Server.mu, and then any one of conn.mu and
// open.mu. None is held during a call to vfs. A chain's mutex is held while it sends.
package smb

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/socket"
	"github.com/nasd-project/nasd/exports/internal/pool"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/linger"
	"github.com/nasd-project/nasd/exports/vfs"
)

// The ports on which the head listens, with the right to and without.
const (
	StandardPort = 445
	FallbackPort = 4445
)

const (
	maxConns = 4096
	// maxAwaitingLogin bounds the connections that have yet to log in, and loginTime how long they have.
	maxAwaitingLogin = 256
	loginTime        = 30 * time.Second
	// A stranger makes way for a newer one after this long.
	loginGrace = 2 * time.Second
)

// Config is what a Server runs on.
type Config struct {
	// Listener comes from Listen.
	Listener *net.TCPListener
	FS       *vfs.FS
	Cluster  *coordination.Cluster
	// Mesh is how a head has another end the session of a client that has moved.
	Mesh *mesh.Mesh
	// Env defaults to that of Mesh.
	Env *coordination.Env
	// Linger, if set, runs linger.Serve in a process of its own.
	Linger func() *exec.Cmd
}

// Server is a running head.
type Server struct {
	env        *coordination.Env
	cluster    *coordination.Cluster
	fs         *vfs.FS
	self       id.Node
	heads      heads
	guid       packet.GUID
	name       string
	listenAddr netip.AddrPort
	reserve    *pool.Reserve
	workers    *pool.Workers
	stopping   chan struct{}
	throttle   account.Throttle
	calls      *metric.Calls
	keeper     linger.Keeper
	lastOpen   atomic.Uint64 // the volatile ID of the newest open

	// mu guards the fields below it.
	mu            sync.Mutex
	listeners     map[netip.Addr]*net.TCPListener // nil after Shutdown
	conns         map[*conn]bool
	awaitingLogin []*conn // oldest first
	sessions      map[packet.SessionID]*session
	lastSession   packet.SessionID
	opens         map[uint64]*open // by volatile ID
	// byCreateKey finds an open by its client's GUID for the CREATE. While that is in progress the entry is nil.
	byCreateKey map[clientKey]*open
	byLeaseKey  map[clientKey]*leaseUse
}

// Listen binds the head's port. It is bound before anything else starts, so that a port in use fails at once.
func Listen(addr netip.Addr, port uint16) (*net.TCPListener, error) {
	listener, err := bind(addr, port)
	if errors.Is(err, syscall.EACCES) && port == StandardPort {
		port = FallbackPort
		listener, err = bind(addr, port)
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("port %d on %v is in use; stop the SMB server that has it, or choose another with --smb-port", port, addr)
	} else if err != nil {
		return nil, fmt.Errorf("%w; choose another address or port with --listen or --smb-port", err)
	}
	return listener, nil
}

func bind(addr netip.Addr, port uint16) (*net.TCPListener, error) {
	return net.ListenTCP("tcp"+packet.If(addr.Is4(), "4"), net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
}

func addressOf(a net.Addr) netip.AddrPort {
	address := a.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}

// Start starts to answer clients.
func Start(c Config) *Server {
	c.Env = c.Mesh.EnvOr(c.Env)
	// Each head has its own GUID, or a client would take two heads for two channels of one server.
	guid := sha256.Sum256(fmt.Append(nil, c.Cluster.Charter.ID, c.Mesh.Self))
	s := &Server{
		env:         c.Env,
		cluster:     c.Cluster,
		fs:          c.FS,
		self:        c.Mesh.Self,
		heads:       heads{c.Mesh},
		guid:        packet.GUID(guid[:16]),
		name:        "NASD",
		listenAddr:  addressOf(c.Listener.Addr()),
		reserve:     pool.NewReserve(),
		stopping:    make(chan struct{}),
		calls:       c.Env.Metrics.Calls("smb", "command", packet.CommandNames),
		keeper:      linger.Keeper{Command: c.Linger},
		listeners:   map[netip.Addr]*net.TCPListener{},
		conns:       map[*conn]bool{},
		sessions:    map[packet.SessionID]*session{},
		lastSession: packet.SessionID(rand.Uint32()),
		opens:       map[uint64]*open{},
		byCreateKey: map[clientKey]*open{},
		byLeaseKey:  map[clientKey]*leaseUse{},
	}
	s.lastOpen.Store(uint64(rand.Uint32()))
	s.workers = pool.NewWorkers(s.stopping)
	supersede.Handle(c.Mesh, s.endPrevious)
	s.accept(c.Listener)
	s.workers.Go(s.reviewClients)
	return s
}

// Serve starts to answer clients. lingerer may be nil.
//
// Deprecated: Use Start.
func Serve(listener *net.TCPListener, fs *vfs.FS, m *mesh.Mesh, lingerer func() *exec.Cmd) *Server {
	return Start(Config{Listener: listener, FS: fs, Cluster: m.Cluster, Mesh: m, Linger: lingerer})
}

func (s *Server) accept(listener *net.TCPListener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners[addressOf(listener.Addr()).Addr()] = listener
	s.workers.Go(func() {
		for {
			s.awaitRoom()
			switch tcp, err := listener.AcceptTCP(); {
			case err == nil:
				s.addConn(socket.New(tcp))
			case errors.Is(err, net.ErrClosed):
				return
			default:
				time.Sleep(100 * time.Millisecond) // It is out of descriptors.
			}
		}
	})
}

func (s *Server) awaitRoom() {
	for ; ; time.Sleep(10 * time.Millisecond) {
		s.mu.Lock()
		full := len(s.awaitingLogin) >= maxAwaitingLogin
		if full && time.Since(s.awaitingLogin[0].began) > loginGrace {
			s.awaitingLogin[0].hangUp()
		}
		s.mu.Unlock()
		if !full {
			return
		}
	}
}

func (s *Server) addConn(tcp *socket.Conn) {
	c := newConn(s, tcp)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= maxConns || s.listeners == nil {
		c.hangUp()
		return
	}
	c.account = s.reserve.Open(tcp, c.peer.Addr())
	s.conns[c] = true
	s.awaitingLogin = append(s.awaitingLogin, c)
	s.workers.Go(c.serve)
}

func (s *Server) stopAwaitingLogin(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitingLogin = slices.DeleteFunc(s.awaitingLogin, func(other *conn) bool { return other == c })
}

func (s *Server) eachConn(visit func(*conn)) {
	s.mu.Lock()
	conns := slices.Collect(maps.Keys(s.conns))
	s.mu.Unlock()
	for _, c := range conns {
		visit(c)
	}
}

func (s *Server) allSessions() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.sessions))
}

// reviewClients takes their opens from the clients that have lost the right to them, even if they are idle.
func (s *Server) reviewClients() {
	for {
		select {
		case <-s.stopping:
			return
		case <-s.cluster.State().Superseded():
		case <-time.After(loginTime / 10):
		}
		for _, session := range s.allSessions() {
			session.review(s.cluster.State())
		}
		s.eachConn(func(c *conn) {
			if idle := c.sessionlessSince.Load(); idle != nil && time.Since(*idle) > loginTime {
				c.hangUp()
			}
		})
	}
}

// Open starts to serve on one more address of this machine, on the same port.
func (s *Server) Open(addr netip.Addr) error {
	if home := s.listenAddr.Addr(); home.IsUnspecified() && (home.Is6() || addr.Is4()) {
		return nil
	}
	listener, err := bind(addr, s.listenAddr.Port())
	if err == nil {
		s.accept(listener)
	}
	return err
}

// Close stops serving on an address. Its clients may resume their durable handles on the next head.
func (s *Server) Close(addr netip.Addr) {
	s.mu.Lock()
	if listener := s.listeners[addr]; listener != nil {
		_ = listener.Close()
		delete(s.listeners, addr)
	}
	s.mu.Unlock()
	var lingering sync.WaitGroup
	s.eachConn(func(c *conn) {
		if c.local.Addr() == addr {
			c.hangUp()
			lingering.Go(c.lingerHold.Load().Release)
		}
	})
	lingering.Wait()
}

// Connections lists the connections to an address.
func (s *Server) Connections(addr netip.Addr, visit func(port uint16, client netip.AddrPort)) {
	s.eachConn(func(c *conn) {
		if c.local.Addr() == addr {
			visit(c.local.Port(), c.peer)
		}
	})
}

// Reset drops every connection, for a head that has been fenced and so has lost its opens.
func (s *Server) Reset() { s.eachConn((*conn).hangUp) }

// Shutdown drops every connection, and closes or parks their opens. FS.Abandon cuts that short.
func (s *Server) Shutdown() {
	s.mu.Lock()
	for _, listener := range s.listeners {
		_ = listener.Close()
	}
	s.listeners = nil
	s.mu.Unlock()
	close(s.stopping)
	s.Reset()
	s.workers.Wait()
}
