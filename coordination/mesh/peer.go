package mesh

import (
	"net"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/nasd-project/nasd/coordination/id"
)

// peer is another node, and every connection to or from it.
type peer struct {
	id      id.Node
	poke    chan struct{} // asks for a pulse now
	pulsing bool          // owned by Run, or for a guest by keepSpares
	spare   chan net.Conn // a guest's
	contact atomic.Pointer[contact]
	program atomic.Pointer[program] // nil before the first handshake

	// mu guards the rest.
	mu     sync.Mutex
	conns  map[*conn]struct{}
	client *grpc.ClientConn
	pipes  map[string]*pipe
	closed bool
}

// contact is the outcome of the last pulse. A peer has none until that has ended.
type contact struct {
	pulse       // the last answer, kept through silence
	err   error // why the peer is silent
}

func newPeer(node id.Node) *peer {
	return &peer{
		id:    node,
		poke:  make(chan struct{}, 1),
		spare: make(chan net.Conn, 1),
		conns: map[*conn]struct{}{},
		pipes: map[string]*pipe{},
	}
}

func (p *peer) heard() bool {
	n := p.contact.Load()
	return n != nil && n.err == nil
}

func (p *peer) hurry() {
	select {
	case p.poke <- struct{}{}:
	default:
	}
}

// fallSilent marks the peer silent, and reports whether it was not already. Its connections are closed
// only that first time: a peer with a new address has to call in before this node can reach it.
func (p *peer) fallSilent(why error) bool {
	next := &contact{err: why}
	old := p.contact.Load()
	if old != nil {
		next.pulse = old.pulse
	}
	p.contact.Store(next)
	if old != nil && old.err != nil {
		return false
	}
	p.hangUp(old == nil)
	return true
}

// hangUp closes the connections, or only those that this node made.
func (p *peer) hangUp(outgoingOnly bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for c := range p.conns {
		if c.outgoing || !outgoingOnly {
			_ = c.socket.Close() // TLS would first try to say goodbye.
		}
	}
}

func (p *peer) close() {
	p.mu.Lock()
	p.closed = true
	client := p.client
	p.mu.Unlock()
	p.hangUp(false)
	if client != nil {
		_ = client.Close()
	}
}

// conn is a connection that its peer's silence ends.
type conn struct {
	net.Conn
	socket   *gatherer
	peer     *peer
	outgoing bool
	writing  sync.Mutex // keeps one write's records together in the socket
}

func (p *peer) adopt(secured net.Conn, socket *gatherer, outgoing bool) *conn {
	c := &conn{Conn: secured, socket: socket, peer: p, outgoing: outgoing}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns[c] = struct{}{}
	if p.closed {
		_ = socket.Close()
	}
	return c
}

func (c *conn) Close() error {
	c.peer.mu.Lock()
	delete(c.peer.conns, c)
	c.peer.mu.Unlock()
	return c.socket.Close()
}
