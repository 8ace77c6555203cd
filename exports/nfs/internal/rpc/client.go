package rpc

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	// A try is given up after this long, and the call is sent again on a new connection.
	tryTimeout = 30 * time.Second
	retryPause = 200 * time.Millisecond
	maxReply   = MaxPayload + 1024
)

// How a Client's call fails.
var (
	ErrUnreachable = errors.New("the server does not answer")
	ErrNoProgram   = errors.New("the server does not offer NFS version 3 over TCP")
	ErrMalformed   = errors.New("the server's reply is malformed")
	errDenied      = errors.New("the server refuses this client; it may want a reserved port, which takes root")
)

// Procedure names what is called.
type Procedure struct{ Program, Version, Number uint32 }

// Identity is the AUTH_SYS credential of a machine with no name.
type Identity struct{ UID, GID uint32 }

func (p Procedure) header(to []byte, xid uint32, as Identity) *xdr.Writer {
	const credentialSize = 20
	w := &xdr.Writer{Bytes: to}
	words := [...]uint32{
		xid, msgCall, protocolVersion, p.Program, p.Version, p.Number,
		uint32(AuthSys), credentialSize, 0, 0, as.UID, as.GID, 0, // with no stamp, name or groups
		uint32(AuthNone), 0, // the verifier
	}
	for _, word := range words {
		w.Uint32(word)
	}
	return w
}

// results returns what follows the header of a reply to xid.
func results(reply []byte, xid uint32) (*xdr.Reader, error) {
	r := &xdr.Reader{Rest: reply}
	if r.Uint32() != xid || r.Uint32() != msgReply {
		return nil, ErrMalformed
	}
	if r.Uint32() != msgAccepted {
		return nil, errDenied
	}
	r.Uint32() // the verifier's flavor, and then its body
	r.Opaque(maxAuthSize)
	switch status := acceptStatus(r.Uint32()); {
	case r.Bad:
		return nil, ErrMalformed
	case status == programUnavailable || status == programMismatch:
		return nil, ErrNoProgram
	case status != success:
		return nil, fmt.Errorf("the server cannot carry out the call (RPC status %d)", status)
	}
	return r, nil
}

// localPorts are those to try to call from. Some peers trust only a reserved one, which takes
// root. The last is zero, for any port.
func localPorts() []uint16 {
	const (
		firstReserved = 665
		reserved      = 1024 - firstReserved
		tries         = 16
	)
	ports := make([]uint16, tries+1)
	for i := range tries {
		ports[i] = firstReserved + rand.N[uint16](reserved)
	}
	return ports
}

// Client calls one server over TCP, with a connection for each call in flight. It is safe for concurrent use.
type Client struct {
	Server netip.AddrPort
	// From, if set, is the address to call from.
	From netip.Addr
	As   Identity
	// Patience is how long a call is sent again while the server is away.
	Patience time.Duration

	mu   sync.Mutex // guards idle
	idle []*clientConn
}

type clientConn struct {
	net.Conn
	in *bufio.Reader
}

// Call sends what encode writes, and has decode read the results, which it must not keep.
func (c *Client) Call(ctx context.Context, p Procedure, encode func(*xdr.Writer), decode func(*xdr.Reader) error) error {
	out := buffer.Get(maxReply)
	defer out.Release()
	in := buffer.Get(maxReply)
	defer in.Release()
	xid := rand.Uint32()
	w := p.header(out.Bytes[:markSize], xid, c.As)
	encode(w)
	binary.BigEndian.PutUint32(w.Bytes, lastFragment|uint32(len(w.Bytes)-markSize))
	reply, err := c.persist(ctx, w.Bytes, in.Bytes)
	if err != nil {
		return err
	}
	r, err := results(reply, xid)
	if err != nil {
		return err
	}
	err = decode(r)
	if r.Bad {
		return ErrMalformed
	}
	return err
}

// persist sends a call until it gets a reply, which it reads into room, or runs out of patience.
func (c *Client) persist(ctx context.Context, call, room []byte) ([]byte, error) {
	began := time.Now()
	for {
		reply, err := c.try(ctx, call, room)
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case err == nil:
			return reply, nil
		case time.Since(began) >= c.Patience:
			return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
		}
		if err := chore.Sleep(ctx, retryPause); err != nil {
			return nil, context.Cause(ctx)
		}
	}
}

func (c *Client) try(ctx context.Context, call, room []byte) ([]byte, error) {
	conn, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	stopWatching := context.AfterFunc(ctx, func() { _ = conn.Close() })
	reply, err := conn.exchange(call, room)
	stillOpen := stopWatching()
	if err != nil || !stillOpen {
		return nil, errors.Join(err, conn.Close())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle = append(c.idle, conn)
	return reply, nil
}

func (c *clientConn) exchange(call, room []byte) ([]byte, error) {
	if err := c.SetDeadline(time.Now().Add(tryTimeout)); err != nil {
		return nil, err
	}
	if _, err := c.Write(call); err != nil {
		return nil, err
	}
	return readReply(c.in, room)
}

func readReply(from io.Reader, room []byte) ([]byte, error) {
	var mark [markSize]byte
	size := 0
	for {
		if _, err := io.ReadFull(from, mark[:]); err != nil {
			return nil, err
		}
		word := binary.BigEndian.Uint32(mark[:])
		length := int(word &^ lastFragment)
		if length > len(room)-size {
			return nil, ErrMalformed
		}
		if _, err := io.ReadFull(from, room[size:][:length]); err != nil {
			return nil, err
		}
		size += length
		if word&lastFragment != 0 {
			return room[:size], nil
		}
	}
}

func (c *Client) takeIdle() *clientConn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.idle) == 0 {
		return nil
	}
	conn := c.idle[len(c.idle)-1]
	c.idle = c.idle[:len(c.idle)-1]
	return conn
}

// connect returns an idle connection, or a new one.
func (c *Client) connect(ctx context.Context) (*clientConn, error) {
	if conn := c.takeIdle(); conn != nil {
		return conn, nil
	}
	var err error
	for _, port := range localPorts() {
		var conn net.Conn
		dialer := net.Dialer{Timeout: tryTimeout, LocalAddr: &net.TCPAddr{IP: c.From.AsSlice(), Port: int(port)}}
		conn, err = dialer.DialContext(ctx, "tcp", c.Server.String())
		if err == nil {
			return &clientConn{conn, bufio.NewReader(conn)}, nil
		}
		if !errors.Is(err, syscall.EADDRINUSE) && !errors.Is(err, syscall.EACCES) && !errors.Is(err, syscall.EADDRNOTAVAIL) {
			break
		}
	}
	return nil, err
}

// Close ends the connections. No call may be in progress.
func (c *Client) Close() {
	for _, conn := range c.idle {
		_ = conn.Close()
	}
	c.idle = nil
}
