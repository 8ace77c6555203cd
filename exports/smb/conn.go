package smb

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/socket"
	"github.com/nasd-project/nasd/exports/internal/pool"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
	"github.com/nasd-project/nasd/exports/smb/linger"
)

const (
	// maxTransfer is the most data in one request or reply. SMB 2.0.2 has one credit's worth.
	maxTransfer = 1 << 20
	creditSize  = 64 << 10
	maxFrame    = maxTransfer + 2*creditSize
	// maxLoginFrame leaves room for a large login token.
	maxLoginFrame = creditSize + 1<<10

	// maxWaiting bounds the requests that wait for another client: locks, watches and opens.
	maxWaiting = 4096
)

var errProtocol = errors.New("the client broke the protocol")

// conn is one TCP connection.
type conn struct {
	server      *Server
	tcp         *socket.Conn
	peer, local netip.AddrPort
	began       time.Time
	ctx         context.Context
	cancel      context.CancelFunc
	account     *pool.Account
	chains      sync.WaitGroup
	// waiting counts the chains that wait for another client.
	waiting atomic.Int32
	// sessionlessSince is nil while the connection carries a session that has logged in.
	sessionlessSince atomic.Pointer[time.Time]
	// appendOnlyOpens counts the opens whose writes must not overtake each other.
	appendOnlyOpens atomic.Int32
	// apple is set once the client has sent the AAPL context, as only macOS does.
	apple atomic.Bool
	// linux is set once the client has shown itself to be Linux, which reads modes out of ACLs.
	linux atomic.Bool

	// These belong to whichever goroutine reads.
	incoming *bufio.Reader
	relay    *pool.Relay
	lastTurn chan struct{}                     // the turn of the latest chain
	paces    [packet.OplockBreak + 1]pool.Pace // by a chain's first command

	// availableOnce runs keepAvailable, which sets lingerHold, for the first continuously available share.
	availableOnce sync.Once
	lingerHold    atomic.Pointer[linger.Hold]

	// terms are set by NEGOTIATE, while no other request runs.
	terms

	// sending guards no field. It keeps one frame's bytes together on the socket.
	sending sync.Mutex

	// mu guards the fields below it.
	mu       sync.Mutex
	credits  credits
	channels map[packet.SessionID]*channel
	requests map[packet.MessageID]*request // those in progress, which CANCEL may name
}

func newConn(s *Server, tcp *socket.Conn) *conn {
	c := &conn{
		server:   s,
		tcp:      tcp,
		peer:     addressOf(tcp.RemoteAddr()),
		local:    addressOf(tcp.LocalAddr()),
		began:    time.Now(),
		credits:  newCredits(),
		channels: map[packet.SessionID]*channel{},
		requests: map[packet.MessageID]*request{},
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.incoming = bufio.NewReaderSize(tcp, 8<<10)
	c.relay = s.workers.NewRelay(c.serve)
	c.sessionlessSince.Store(&c.began)
	return c
}

func (c *conn) hangUp() {
	c.cancel()
	_ = c.tcp.Close() // It may be closed already.
}

// keepAvailable arranges that when the connection ends, its client is waiting for replies and not in
// the middle of sending. Package linger says why. Few credits bound what the client can still send.
func (c *conn) keepAvailable() {
	c.mu.Lock()
	c.credits.limit = availableCredits
	c.mu.Unlock()
	if c.server.keeper.Command == nil {
		return
	}
	held, err := c.server.keeper.Keep(c.tcp.TCPConn)
	c.lingerHold.Store(held)
	if err != nil {
		c.server.env.Log.Warn("a Linux client may fail a write if this head stops", "client", c.peer, "error", err)
	}
}

// serve reads frames and runs their chains. It returns early if another goroutine has taken over the reading.
func (c *conn) serve() {
	var err error
	for err == nil {
		var ch *chain
		ch, err = c.receive()
		if ch != nil && !c.relay.Run(ch.pace(), ch.run) {
			return
		}
	}
	if errors.Is(err, errProtocol) {
		c.server.env.Log.Debug("dropped an SMB connection", "client", c.peer, "reason", err)
	}
	c.tearDown()
}

// tearDown waits for the connection's requests, and takes it from its sessions and its server.
func (c *conn) tearDown() {
	c.hangUp()
	c.chains.Wait()
	c.account.Close()
	if held := c.lingerHold.Load(); held != nil {
		c.server.workers.Run(held.Release)
	}
	c.mu.Lock()
	channels := slices.Collect(maps.Values(c.channels))
	c.mu.Unlock()
	for _, ch := range channels {
		ch.leave()
	}
	c.server.stopAwaitingLogin(c)
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	delete(c.server.conns, c)
}

// receive reads one frame (MS-SMB2, section 2.1), and returns its chain if it has one to run.
func (c *conn) receive() (*chain, error) {
	const keepAlive = 0x85000000
	if c.lastTurn != nil {
		<-c.lastTurn
	}
	var prefix [4]byte
	if _, err := io.ReadFull(c.incoming, prefix[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(prefix[:])
	if size == keepAlive {
		return nil, nil
	}
	if size > maxFrame || size > maxLoginFrame && c.sessionlessSince.Load() != nil {
		return nil, fmt.Errorf("%w: a frame of %d bytes", errProtocol, size)
	}
	ch := &chain{conn: c, callSlot: c.account.Calls.Take()}
	ch.reserveBuffer(int(size))
	ch.frame = buffer.Get(int(size) + secure.TagSize)
	frame := ch.frame.Bytes[:size]
	err := c.account.Receive(c.incoming, frame)
	if err == nil {
		err = ch.parse(frame)
	}
	if err != nil || len(ch.requests) == 0 {
		ch.release()
		return nil, err
	}
	c.chains.Add(1)
	c.lastTurn = ch.turn
	return ch, nil
}

// send writes messages as one frame. It encrypts that with the key of the session under, unless that is nil.
func (c *conn) send(under *session, messages ...[]byte) {
	size := packet.If(under != nil, secure.TransformSize)
	for _, m := range messages {
		size += len(m)
	}
	if under != nil {
		sealed := buffer.Get(size + secure.TagSize)
		defer sealed.Release()
		frame := sealed.Bytes[:secure.TransformSize]
		for _, m := range messages {
			frame = append(frame, m...)
		}
		under.sealer.Seal(under.id, frame)
		messages = [][]byte{frame}
	}
	parts := append(net.Buffers{binary.BigEndian.AppendUint32(nil, uint32(size))}, messages...)
	c.sending.Lock()
	defer c.sending.Unlock()
	if c.account.Send(parts) != nil {
		c.hangUp()
	}
}

func (c *conn) channel(id packet.SessionID) *channel {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.channels[id]
}
