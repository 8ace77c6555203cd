// Package nfs3 is an NFSv3 client for tests, which shares no code with the
// server. It is strict: a reply with a byte too few or too many is an error, so
// every test also checks the shape of every reply that it gets.
//
// It is safe for concurrent use, with many calls in flight on one connection.
// A hard mount is the exception: it belongs to one goroutine.
package nfs3

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// The programs.
const (
	Portmap = 100000
	NFS     = 100003
	Mount   = 100005
)

// LastFragment is the flag in a record mark.
const LastFragment = 1 << 31

// Conn is an RPC connection over TCP or UDP.
type Conn struct {
	// Timeout is how long a call waits. It may be set before the first.
	Timeout time.Duration

	socket net.Conn
	stream bool
	xid    atomic.Uint32
	closed chan struct{}

	mu      sync.Mutex             // guards waiting
	waiting map[uint32]chan []byte // by XID
}

// Header is all of a call but its arguments.
type Header struct {
	XID                         uint32 // zero takes a fresh one
	Program, Version, Procedure uint32
	UID, GID                    uint32
	Groups                      []uint32
	Anonymous                   bool // AUTH_NONE
	Fragment                    int  // split the record into fragments of this size
}

// Refusal is a reply that carries no results: the words after the message type.
type Refusal []uint32

func (r Refusal) Error() string { return fmt.Sprint("RPC refused: ", []uint32(r)) }

// Dial connects over "tcp" or "udp". A zero from lets the system choose.
func Dial(network string, from, to netip.AddrPort) (*Conn, error) {
	dialer := net.Dialer{Timeout: 5 * time.Second}
	if from.IsValid() && network == "tcp" {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(from)
	} else if from.IsValid() {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(from)
	}
	socket, err := dialer.Dial(network, to.String())
	if err != nil {
		return nil, err
	}
	c := &Conn{
		Timeout: time.Minute,
		socket:  socket,
		stream:  network == "tcp",
		closed:  make(chan struct{}),
		waiting: map[uint32]chan []byte{},
	}
	c.xid.Store(rand.Uint32() >> 1)
	go c.receive()
	return c, nil
}

// Close hangs up.
func (c *Conn) Close() { _ = c.socket.Close() }

func (c *Conn) receive() {
	defer close(c.closed)
	in := bufio.NewReaderSize(c.socket, 1<<16)
	read := readDatagram
	if c.stream {
		read = func(in *bufio.Reader) ([]byte, error) { return ReadRecord(in) }
	}
	for {
		record, err := read(in)
		if err != nil || len(record) < 4 {
			return
		}
		c.mu.Lock()
		select {
		case c.waiting[binary.BigEndian.Uint32(record)] <- record:
		default:
		}
		c.mu.Unlock()
	}
}

// ReadRecord reads one record from a stream.
func ReadRecord(in io.Reader) (record []byte, err error) {
	for {
		var mark uint32
		if err := binary.Read(in, binary.BigEndian, &mark); err != nil {
			return record, err
		}
		start := len(record)
		record = append(record, make([]byte, mark&^LastFragment)...)
		_, err = io.ReadFull(in, record[start:])
		if err != nil || mark&LastFragment != 0 {
			return record, err
		}
	}
}

func readDatagram(in *bufio.Reader) ([]byte, error) {
	if _, err := in.Peek(1); err != nil {
		return nil, err
	}
	record := make([]byte, in.Buffered())
	_, err := in.Read(record)
	return record, err
}

// Message returns a call as it is sent over UDP.
func (h Header) Message(args Args) Args {
	m := make(Args, 0, 128+len(args)).U32(h.XID, 0, 2, h.Program, h.Version, h.Procedure)
	if h.Anonymous {
		m = m.U32(0, 0)
	} else {
		m = m.U32(1).Opaque(Args{}.U32(0).Str("test").U32(h.UID, h.GID, uint32(len(h.Groups))).U32(h.Groups...))
	}
	return append(m.U32(0, 0), args...)
}

// Record frames a message for TCP, in fragments of a size if that is not zero.
func Record(message []byte, fragment int) (record Args) {
	for ; fragment > 0 && len(message) > fragment; message = message[fragment:] {
		record = append(record.U32(uint32(fragment)), message[:fragment]...)
	}
	return append(record.U32(uint32(len(message))|LastFragment), message...)
}

// Call makes a call and returns its results.
func (c *Conn) Call(h Header, args Args) (*Reader, error) {
	if h.XID == 0 {
		h.XID = c.xid.Add(1)
	}
	return c.Exchange(h.Message(args), h.Fragment)
}

// Exchange sends any message that starts with an XID, and returns the results of its reply.
func (c *Conn) Exchange(message Args, fragment int) (*Reader, error) {
	xid := binary.BigEndian.Uint32(message)
	reply := make(chan []byte, 1)
	c.mu.Lock()
	c.waiting[xid] = reply
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, xid)
	}()
	if c.stream {
		message = Record(message, fragment)
	}
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.Timeout)) // If it is closed, the write says so.
	if _, err := c.socket.Write(message); err != nil {
		return nil, err
	}
	select {
	case record := <-reply:
		return results(record)
	case <-c.closed:
		if len(reply) > 0 {
			return results(<-reply)
		}
		return nil, io.ErrUnexpectedEOF
	case <-time.After(c.Timeout):
		return nil, errors.New("no reply")
	}
}

func results(record []byte) (*Reader, error) {
	r := &Reader{Rest: record}
	r.U64() // The XID and the message type.
	// Accepted, with an empty verifier, and a success.
	if accepted := make([]byte, 16); slices.Equal(r.Rest[:min(len(r.Rest), 16)], accepted) {
		r.fixed(16)
		return r, nil
	}
	var words Refusal
	for len(r.Rest) >= 4 {
		words = append(words, r.U32())
	}
	return nil, words
}
