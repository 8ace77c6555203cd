// Package smb is the SMB 2 and 3 head, from MS-SMB2, MS-FSA and MS-FSCC.
//
// It holds the protocol's rules. Share modes, leases and locks are decided by the
// rank that owns the file, so a head keeps only its connections, and what they
// have open. Every request is checked against its user and share as they are then.
//
// A conn reads frames. Each frame is a chain of requests, and a request names its
// chain, its conn and the Server. A session has a channel on each conn that carries
// it, and a tree for each share that it is connected to. A tree has opens.
//
// Locking, outermost first:
//
//  1. open.stateful, the only one that is held during a call to vfs, or channel.setup.
//  2. chain.mu, which is held while the chain sends, and so while it sends the breaks that waited for its reply.
//  3. session.mu, which also guards the opens of the session's trees.
//  4. Server.mu.
//  5. Any one of conn.mu, conn.sending, open.mu and watch.mu.
package smb

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/exports/internal/pool"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/linger"
	"github.com/nasd-project/nasd/exports/vfs"
)

// The head listens on StandardPort, or on FallbackPort if it lacks the privilege for that.
const (
	StandardPort = 445
	FallbackPort = 4445
)

const (
	maxConns = 4096
	// maxAwaitingLogin bounds the connections that have yet to log in, and loginTime how long they have.
	maxAwaitingLogin = 256
	loginTime        = 30 * time.Second
	// loginGrace is how long one of those is safe from being dropped to make room for a newer one.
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
	throttle   *account.Throttle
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
		throttle:    cmp.Or(c.Env.Throttle, new(account.Throttle)),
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

// reviewClients closes the opens of clients that have lost the right to them, even if
// they are idle. It also drops the connections that have gone too long without a session.
func (s *Server) reviewClients() {
	state := s.cluster.State()
	for {
		select {
		case <-s.stopping:
			return
		case <-state.Superseded():
		case <-time.After(loginTime / 10):
		}
		state = s.cluster.State()
		for _, session := range s.allSessions() {
			session.review(s.cluster.State()) // The session may be newer than state.
		}
		s.eachConn(func(c *conn) {
			if since := c.sessionlessSince.Load(); since != nil && time.Since(*since) > loginTime {
				c.hangUp()
			}
		})
	}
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
