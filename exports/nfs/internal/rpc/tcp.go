package rpc

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/socket"
	"github.com/nasd-project/nasd/exports/internal/pool"
)

// lastFragment is the flag in a record mark (RFC 5531, section 11).
const lastFragment = 1 << 31

const (
	// procedureAt is the last byte of a call's procedure number.
	procedureAt = 23
	// maxCorked is how many replies wait for each other, while the client could be working on them.
	maxCorked = 8
	// acceptPause follows a failure to accept, such as for want of descriptors.
	acceptPause = 100 * time.Millisecond
)

type conn struct {
	server      *Server
	tcp         *socket.Conn
	calls       scope
	peer, local netip.AddrPort
	in          *bufio.Reader
	lastCall    atomic.Int64 // in Unix seconds

	account *pool.Account
	relay   *pool.Relay
	paces   [32]pool.Pace // by procedure

	mu      sync.Mutex // guards the rest
	replies []*Call    // that wait to be sent
	sending bool       // some goroutine is in flush
	// corked means that the reader will send the small replies before it waits for anything.
	corked bool
}

// ServeTCP takes over a listener.
func (s *Server) ServeTCP(listener *net.TCPListener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners[listener] = struct{}{}
	s.running.Go(func() { s.accept(listener) })
}

func (s *Server) accept(listener *net.TCPListener) {
	for !s.stopped() {
		tcp, err := listener.AcceptTCP()
		switch {
		case err == nil:
			s.admit(socket.New(tcp))
		case errors.Is(err, net.ErrClosed):
			return
		default:
			s.log.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

// unmapped turns an IPv4 address in IPv6's form back into IPv4's.
func unmapped(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}

func (s *Server) admit(tcp *socket.Conn) {
	c := &conn{
		server: s,
		tcp:    tcp,
		in:     bufio.NewReaderSize(tcp, smallCall),
		peer:   unmapped(tcp.RemoteAddr().(*net.TCPAddr).AddrPort()),
		local:  unmapped(tcp.LocalAddr().(*net.TCPAddr).AddrPort()),
	}
	c.relay = s.running.NewRelay(c.serve)
	c.lastCall.Store(time.Now().Unix())
	// If the process is killed, its sockets must not linger. A client keeps its port
	// when it reconnects, and one that met its old connection would hang for minutes.
	_ = tcp.SetLinger(0)
	s.mu.Lock()
	defer s.mu.Unlock()
	c.calls = s.newScope()
	if s.stopped() {
		c.hangUp()
		return
	}
	if len(s.conns) >= maxConns {
		s.evictIdlest()
	}
	if len(s.conns) >= maxConns {
		c.hangUp()
		return
	}
	c.account = s.reserve.Open(tcp, c.peer.Addr())
	s.conns[c] = struct{}{}
	s.running.Go(c.serve)
}

// evictIdlest hangs up on the client that has been idle longest, which will connect
// again when it has something to say. It needs s.mu.
func (s *Server) evictIdlest() {
	var idlest *conn
	for c := range s.conns {
		if c.account.Calls.Idle() && (idlest == nil || c.lastCall.Load() < idlest.lastCall.Load()) {
			idlest = c
		}
	}
	if idlest != nil {
		idlest.hangUp()
		delete(s.conns, idlest)
	}
}

func (c *conn) hangUp() {
	c.calls.end()
	_ = c.tcp.Close()
}

// serve reads calls. It returns early if a slow call makes a worker take over, which then calls it afresh.
func (c *conn) serve() {
	s := c.server
	c.uncork()
	for !s.stopped() {
		call := &Call{server: s, ctx: c.calls.ctx, conn: c, Peer: c.peer, Local: c.local}
		if err := c.readRecord(call); err != nil {
			call.release()
			if !errors.Is(err, io.EOF) && !s.stopped() {
				s.log.Debug("closing a connection", "client", c.peer, "error", err)
				c.hangUp()
			}
			break
		}
		c.lastCall.Store(time.Now().Unix())
		pace := &c.paces[0]
		if request := call.request.Bytes; len(request) > procedureAt {
			pace = &c.paces[int(request[procedureAt])%len(c.paces)]
		}
		c.cork()
		stillReader := c.relay.Run(pace, func() { c.handle(call, pace) })
		if !stillReader {
			return
		}
	}
	c.uncork()
	c.account.Calls.Drain()
	c.account.Close()
	_ = c.tcp.SetLinger(-1) // The last replies may still be on their way.
	c.hangUp()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

// hasRecord reports whether a whole record can be read without waiting.
func (c *conn) hasRecord() bool {
	buffered, _ := c.in.Peek(c.in.Buffered())
	if len(buffered) < markSize {
		return false
	}
	mark := binary.BigEndian.Uint32(buffered)
	return mark&lastFragment != 0 && int(mark&^lastFragment) <= len(buffered)-markSize
}

// readRecord joins a record's fragments in call.request.
func (c *conn) readRecord(call *Call) error {
	if c.hasRecord() {
		call.callSlot = c.account.Calls.Borrow()
	}
	if call.callSlot == 0 {
		c.uncork()
		if _, err := c.in.Peek(1); err != nil {
			return err
		}
		call.callSlot = c.account.Calls.Take() // Always before a buffer slot, so that the two cannot deadlock.
	}
	for have, last := 0, false; !last; {
		head, err := c.account.Peek(c.in, markSize)
		if err != nil {
			return err
		}
		mark := binary.BigEndian.Uint32(head)
		size := int(mark &^ lastFragment)
		last = mark&lastFragment != 0
		if size > maxRecord-have || size == 0 && !last {
			return fmt.Errorf("a fragment of %d bytes after %d; the limit is %d", size, have, maxRecord)
		}
		_, _ = c.in.Discard(markSize) // It has just been peeked.
		// A large buffer is taken only once the client has sent some of what its mark announces.
		if _, err := c.account.Peek(c.in, min(size, smallCall)); err != nil {
			return err
		}
		call.resizeRequest(have + size)
		if err := c.account.Receive(c.in, call.request.Bytes[have:]); err != nil {
			return err
		}
		have += size
	}
	return nil
}

func (c *Call) resizeRequest(size int) {
	c.reserve(size)
	old := c.request
	if old != nil && size <= cap(old.Bytes) {
		old.Bytes = old.Bytes[:size]
		return
	}
	c.request = buffer.Get(size)
	if old != nil {
		copy(c.request.Bytes, old.Bytes)
		old.Release()
	}
}

func (c *conn) handle(call *Call, pace *pool.Pace) {
	began := time.Now()
	err := c.server.answer(call)
	pace.Note(began)
	if err == nil {
		c.send(call)
		return
	}
	if !errors.Is(err, ErrSilent) {
		c.server.log.Debug("closing a connection", "client", c.peer, "error", err)
		c.hangUp()
	}
	call.release()
}

// send queues a reply, so that those that are ready together share a system call.
func (c *conn) send(call *Call) {
	binary.BigEndian.PutUint32(call.Reply.Bytes, uint32(len(call.Reply.Bytes)-markSize)|lastFragment)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replies = append(c.replies, call)
	if !c.corked || call.bufferSlot != 0 || len(c.replies) >= maxCorked {
		c.flush()
	}
}

func (c *conn) cork() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.corked = true
}

func (c *conn) uncork() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.corked = false
	c.flush()
}

// flush sends the whole queue, unless another goroutine is at it. It needs c.mu, which it lets go of while it writes.
func (c *conn) flush() {
	if c.sending {
		return
	}
	c.sending = true
	for len(c.replies) > 0 {
		ready := c.replies
		c.replies = nil
		c.mu.Unlock()
		c.write(ready)
		c.mu.Lock()
	}
	c.sending = false
}

func (c *conn) write(calls []*Call) {
	records := make(net.Buffers, len(calls))
	for i, call := range calls {
		records[i] = call.Reply.Bytes
	}
	if err := c.account.Send(records); err != nil {
		c.hangUp()
	}
	for _, call := range calls {
		call.release()
	}
}
