package mesh

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/socket"
	"github.com/nasd-project/nasd/coordination/trust"
)

// Service is one protocol on the cluster port.
type Service string

// The mesh's own services. Only joining is open to a client without a certificate.
const (
	pulseService Service = "pulse"
	rpcService   Service = "rpc"
	joinService  Service = "join"
)

const (
	handshakeTimeout = 5 * time.Second
	maxHandshakes    = 256
)

var errNoService = errors.New("the service is not running here")

type listener struct {
	mesh    *Mesh
	service Service
	conns   chan net.Conn
	closed  chan struct{}
}

// Listen starts to accept a service's connections, already authenticated.
// While a service has no listener, its handshakes fail.
func (m *Mesh) Listen(service Service) net.Listener {
	l := &listener{m, service, make(chan net.Conn), make(chan struct{})}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.services[service] = l
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.mesh.mu.Lock()
	defer l.mesh.mu.Unlock()
	if l.mesh.services[l.service] == l {
		delete(l.mesh.services, l.service)
		close(l.closed)
	}
	return nil
}

// connections yields what a listener accepts, until it is closed.
func connections(l net.Listener) iter.Seq[net.Conn] {
	return func(yield func(net.Conn) bool) {
		for {
			conn, err := l.Accept()
			if err != nil || !yield(conn) {
				return
			}
		}
	}
}

func (l *listener) Addr() net.Addr { return l.mesh.address() }

func (m *Mesh) accept(ctx context.Context) {
	slots := make(chan struct{}, maxHandshakes)
	for ctx.Err() == nil {
		tcp, err := m.Listener.AcceptTCP()
		if err != nil {
			_ = m.Pause(ctx, 100*time.Millisecond) // It is closed, or out of descriptors.
			continue
		}
		slots <- struct{}{}
		m.work.Go(func() {
			defer func() { <-slots }()
			if err := m.admit(ctx, &gatherer{Conn: socket.New(tcp)}); err != nil {
				_ = tcp.Close()
				m.refusals.log(m.Env.Log, tcp.RemoteAddr(), m.Credentials.Explain(err))
			}
		})
	}
}

func (m *Mesh) admit(ctx context.Context, tcp *gatherer) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	var target *listener
	secured := tls.Server(tcp, &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		m.mu.RLock()
		defer m.mu.RUnlock()
		target = m.services[Service(strings.TrimSuffix(hello.ServerName, trust.Domain))]
		switch {
		case target == nil:
			return nil, errNoService
		case target.service == joinService:
			return acceptFormats(m.Credentials.Anonymous(), hello), nil
		}
		return acceptFormats(m.Credentials.Server(), hello), nil
	}})
	if err := secured.HandshakeContext(ctx); err != nil {
		return err
	}
	if target.service == joinService {
		return target.deliver(ctx, secured)
	}
	p := m.peer(trust.PeerOf(secured.ConnectionState()))
	if target.service == pulseService || target.service == spareService { // etcd's own connections name no format.
		p.noteProgram(secured)
	}
	if target.service != pulseService { // A pulse is how a node learns why it is refused.
		if err := m.vetPeer(p); err != nil {
			return err
		}
	}
	var admitted net.Conn = secured
	if m.Intercept != nil {
		admitted = m.Intercept(p.id, admitted)
	}
	return target.deliver(ctx, p.adopt(admitted, tcp, false))
}

func (m *Mesh) vetPeer(p *peer) error {
	if m.Map().Removed(p.id) {
		return fmt.Errorf("node %d has been removed", p.id)
	}
	if err := m.vetProgram(p); err != nil {
		return fmt.Errorf("node %d: %w", p.id, err)
	}
	return nil
}

func (l *listener) deliver(ctx context.Context, conn net.Conn) error {
	select {
	case l.conns <- conn:
		return nil
	case <-l.closed:
	case <-ctx.Done():
	}
	return conn.Close()
}

// Dial connects to a service of a node, which may be this one.
func (m *Mesh) Dial(ctx context.Context, node id.Node, service Service) (net.Conn, error) {
	if !m.Hears(node) {
		return nil, fmt.Errorf("node %d: %w", node, ErrSilent)
	}
	conn, err := m.connect(ctx, m.peer(node), service)
	if err == nil && !m.Hears(node) {
		return nil, errors.Join(fmt.Errorf("node %d: %w", node, ErrSilent), conn.Close())
	}
	return conn, err
}

func (m *Mesh) connect(ctx context.Context, p *peer, service Service) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, pulseTimeout)
	defer cancel()
	if p.id.Guest() {
		return p.takeSpare(ctx, service)
	}
	n := m.Map().Node(p.id)
	if n == nil {
		return nil, fmt.Errorf("node %d is not a member", p.id)
	}
	address := n.Address.String()
	if p.id == m.Self {
		address = m.address().String()
	}
	tcp, err := m.dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	below := &gatherer{Conn: socket.New(tcp.(*net.TCPConn))}
	secured := tls.Client(below, offerFormats(m.Credentials.Client(string(service), p.id)))
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = tcp.Close()
		return nil, m.Credentials.Explain(err)
	}
	p.noteProgram(secured)
	return p.adopt(secured, below, true), nil
}

// refusals logs failed handshakes, few enough that a stranger cannot fill the log.
type refusals struct {
	mu   sync.Mutex // guards last
	last time.Time
}

func (r *refusals) log(log *slog.Logger, from net.Addr, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, isNetwork := errors.AsType[*net.OpError](err)
	routine := isNetwork || errors.Is(err, errNoService) || errors.Is(err, io.EOF) || errors.Is(err, context.Canceled)
	if !routine && time.Since(r.last) > 10*time.Second {
		r.last = time.Now()
		log.Warn("refused a connection to the cluster port", "from", from, "reason", err)
	}
}
