// Package mesh connects a node to its peers: one port, mutual TLS, and any
// number of services told apart by TLS server name.
//
// It is also the failure detector of the I/O path, and works without etcd. Each
// node sends each other a pulse several times a second. When a peer falls
// silent its connections are closed and new ones refused, so every call to it
// fails at once and no caller needs a timeout of its own.
//
// Locking: Mesh.mu guards the tables of peers, services and handlers, and is
// taken before a peer's own mutex. Run owns every goroutine.
package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
)

// StandardPort is where nodes reach each other unless told otherwise.
const StandardPort = 7481

var (
	// ErrSilent refuses a call to a node that does not answer pulses.
	ErrSilent = errors.New("the node does not answer")
	// ErrRemoved ends Run on a node that is no longer a member.
	ErrRemoved = errors.New("this node has been removed from its cluster; to add the machine again, empty its data directory and start it with --join")
)

// Config is what a Mesh runs on.
type Config struct {
	// Listener is nil for a guest.
	Listener    *net.TCPListener
	Cluster     *coordination.Cluster
	Credentials *trust.Credentials
	// Space measures the node's room for objects, which travels with its pulses.
	Space func() Space
	Env   *coordination.Env
	// Log is used only without Env.
	//
	// Deprecated: Set Env.
	Log *slog.Logger
	// Intercept, if set, wraps each connection that a peer makes. Tests cut links with it.
	Intercept func(from id.Node, conn net.Conn) net.Conn
}

// Mesh is one node's end of all its connections. It is safe for concurrent use.
type Mesh struct {
	Config
	Self id.Node
	// Metrics are those of Env.
	//
	// Deprecated: Give each part the Env.
	Metrics *metric.Set

	dialer   net.Dialer
	rpc      *grpc.Server
	refusals refusals
	fail     context.CancelCauseFunc
	work     sync.WaitGroup

	enlist     atomic.Pointer[Enlister]
	departures atomic.Uint64

	// mu guards the rest.
	mu       sync.RWMutex
	peers    map[id.Node]*peer
	services map[Service]*listener
	handlers map[string]handler
	changed  chan struct{}
}

// New returns a mesh that does nothing until Run.
func New(c Config) *Mesh {
	if c.Env == nil {
		c.Env = c.Cluster.NewEnv(c.Log)
	}
	c.Log = c.Env.Log
	m := &Mesh{
		Config:   c,
		Self:     c.Credentials.Node,
		Metrics:  c.Env.Metrics,
		peers:    map[id.Node]*peer{},
		services: map[Service]*listener{},
		handlers: map[string]handler{},
		changed:  make(chan struct{}),
	}
	if local := m.address(); !local.IP.IsUnspecified() && local.IP != nil {
		m.dialer.LocalAddr = &net.TCPAddr{IP: local.IP, Zone: local.Zone}
	}
	m.rpc = m.newRPCServer()
	m.Env.Metrics.Gauges("peer_up", "Whether each member answers this node's pulses.", []string{"node"}, func(emit metric.Emit) {
		for _, n := range m.Map().Nodes {
			emit(metric.Bool(m.Hears(n.ID)), fmt.Sprint(n.ID))
		}
	})
	return m
}

// EnvOr returns the environment that a part was given, or the mesh's own for a caller that gave none.
func (m *Mesh) EnvOr(given *coordination.Env) *coordination.Env { return cmp.Or(given, m.Env) }

func (m *Mesh) address() *net.TCPAddr {
	if m.Listener == nil {
		return new(net.TCPAddr)
	}
	return m.Listener.Addr().(*net.TCPAddr)
}

// Run serves and sends pulses until ctx ends or the node is removed.
func (m *Mesh) Run(parent context.Context) error {
	ctx, fail := context.WithCancelCause(parent)
	m.fail = fail
	defer fail(nil)
	calls := m.Listen(rpcService)
	pulses := m.Listen(pulseService)
	m.work.Go(func() { _ = m.rpc.Serve(calls) }) // It fails only when it is stopped.
	m.work.Go(func() { m.answerPulses(pulses) })
	if !m.Self.Guest() {
		spares := m.Listen(spareService)
		context.AfterFunc(ctx, func() {
			_ = m.Listener.Close()
			_ = spares.Close()
		})
		m.work.Go(func() { m.keepSpares(ctx, spares) })
		m.work.Go(func() { m.accept(ctx) })
	}
	for ctx.Err() == nil {
		state := m.Cluster.State()
		m.track(ctx, state.Map)
		select {
		case <-ctx.Done():
		case <-state.Superseded():
		}
	}
	_ = pulses.Close()
	for _, p := range m.allPeers() {
		p.close()
	}
	m.rpc.Stop()
	m.work.Wait()
	if parent.Err() != nil {
		return nil
	}
	return context.Cause(ctx)
}

// track starts to send pulses to new members, and lets go of those that have left.
func (m *Mesh) track(ctx context.Context, members *topology.Map) {
	if members.Removed(m.Self) {
		m.fail(ErrRemoved)
		return
	}
	for _, n := range members.Nodes {
		if p := m.peer(n.ID); n.ID != m.Self && !p.pulsing {
			p.pulsing = true
			m.work.Go(func() { m.sendPulses(ctx, p) })
			if m.Self.Guest() {
				m.work.Go(func() { m.offerSpares(ctx, p) })
			}
		}
	}
	for _, p := range m.allPeers() {
		if members.Removed(p.id) {
			p.fallSilent(ErrRemoved)
		}
	}
	m.announce()
}

func (m *Mesh) peer(node id.Node) *peer {
	m.mu.RLock()
	p := m.peers[node]
	m.mu.RUnlock()
	if p != nil {
		return p
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.peers[node] == nil {
		m.peers[node] = newPeer(node)
	}
	return m.peers[node]
}

func (m *Mesh) allPeers() []*peer {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Values(m.peers))
}

// Changed is closed when the state changes, or a peer comes, goes or catches up.
func (m *Mesh) Changed() <-chan struct{} {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.changed
}

func (m *Mesh) announce() {
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.changed)
	m.changed = make(chan struct{})
}

// Pause waits for a change, but no longer than limit.
func (m *Mesh) Pause(ctx context.Context, limit time.Duration) error {
	select {
	case <-ctx.Done():
	case <-m.Changed():
	case <-time.After(limit):
	}
	return ctx.Err()
}

// Map returns the newest map that this node has seen.
func (m *Mesh) Map() *topology.Map { return m.Cluster.Map() }

// Shares returns the newest shares that this node has seen.
func (m *Mesh) Shares() *share.Table { return m.Cluster.Shares() }

// Bind opens the cluster port. Zero picks a free one.
func Bind(address netip.AddrPort) (*net.TCPListener, error) {
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(address))
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		err = fmt.Errorf("port %d on %v is in use; give each node its own --listen address, or choose another port with --cluster-port", address.Port(), address.Addr())
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		err = fmt.Errorf("this machine does not have the address %v; give one of its own to --listen", address.Addr())
	}
	return listener, err
}
