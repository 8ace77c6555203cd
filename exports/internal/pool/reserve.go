package pool

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/socket"
)

// SmallMessage is the size up to which a message needs no buffer slot.
const SmallMessage = 16 << 10

const (
	callsPerConn = 128
	sharedCalls  = 2048

	buffersPerConn = 16
	sharedBuffers  = 48
	// ownBuffers bounds the buffers that connections hold as their own slot, of which one client's address can have only some.
	ownBuffers        = 64
	ownBuffersPerHost = 16
)

// A client that stops in the middle of a message, or takes no reply, loses its connection after
// a time that depends on whether others go short because of what it holds.
const (
	stallIfStarved = time.Second
	stallIfShort   = 10 * time.Second
	stallLimit     = time.Minute
	// Less than this in a second is no progress.
	trickle = 4 << 10
)

// Reserve bounds the calls and the large buffers of all the connections of a server.
type Reserve struct {
	calls, buffers, own semaphore
	starved             atomic.Int32 // connections that wait for their own slot

	mu    sync.Mutex // guards hosts, and the count in each
	hosts map[netip.Addr]*host
}

type host struct {
	own   semaphore
	conns int
}

// NewReserve returns a full reserve.
func NewReserve() *Reserve {
	return &Reserve{
		calls:   make(semaphore, sharedCalls),
		buffers: make(semaphore, sharedBuffers),
		own:     make(semaphore, ownBuffers),
		hosts:   map[netip.Addr]*host{},
	}
}

// Account is one connection's part of a reserve. It does the I/O for which the connection holds slots.
type Account struct {
	Calls, Buffers Slots

	reserve *Reserve
	conn    *socket.Conn
	peer    netip.Addr
}

// Open returns the account of a new connection, which must be closed.
func (r *Reserve) Open(conn *socket.Conn, peer netip.Addr) *Account {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.hosts[peer] == nil {
		r.hosts[peer] = &host{own: make(semaphore, ownBuffersPerHost)}
	}
	h := r.hosts[peer]
	h.conns++
	return &Account{
		Calls: Slots{
			held:    make(semaphore, callsPerConn),
			shared:  r.calls,
			own:     []semaphore{make(semaphore, 1)},
			starved: &r.starved,
		},
		Buffers: Slots{
			held:    make(semaphore, buffersPerConn),
			shared:  r.buffers,
			own:     []semaphore{make(semaphore, 1), h.own, r.own},
			starved: &r.starved,
		},
		reserve: r,
		conn:    conn,
		peer:    peer,
	}
}

// Close ends an account that holds no slots.
func (a *Account) Close() {
	r := a.reserve
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hosts[a.peer].conns--
	if r.hosts[a.peer].conns == 0 {
		delete(r.hosts, a.peer)
	}
}

// patience returns how long a client may stall now.
func (r *Reserve) patience() time.Duration {
	switch {
	case r.starved.Load() > 0:
		return stallIfStarved
	case len(r.calls) == cap(r.calls) || len(r.buffers) == cap(r.buffers):
		return stallIfShort
	}
	return stallLimit
}

// persist repeats a transfer that times out, until the client has stalled for longer than patience.
func (a *Account) persist(setDeadline func(time.Time) error, transfer func() (int, error)) error {
	var stalled time.Duration
	for {
		_ = setDeadline(time.Now().Add(stallIfStarved)) // If the connection is closed, the transfer says so.
		moved, err := transfer()
		stalled += stallIfStarved
		if moved >= trickle {
			stalled = 0
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || stalled >= a.reserve.patience() {
			return err
		}
	}
}

// Send writes a message. Only one goroutine may at a time.
func (a *Account) Send(parts net.Buffers) error {
	return a.persist(a.conn.SetWriteDeadline, func() (int, error) { return a.conn.WriteBuffers(&parts) })
}

// Receive fills p with the rest of a message that the client has begun.
func (a *Account) Receive(in *bufio.Reader, p []byte) error {
	return a.await(in, len(p), func() (int, error) {
		n, err := io.ReadFull(in, p)
		p = p[n:]
		return n, err
	})
}

// Peek is Receive for bytes that stay in the reader.
func (a *Account) Peek(in *bufio.Reader, size int) (p []byte, err error) {
	err = a.await(in, size, func() (_ int, err error) {
		p, err = in.Peek(size)
		return 0, err
	})
	return p, err
}

func (a *Account) await(in *bufio.Reader, size int, read func() (int, error)) error {
	if in.Buffered() >= size {
		_, err := read()
		return err
	}
	err := a.persist(a.conn.SetReadDeadline, read)
	return errors.Join(err, a.conn.SetReadDeadline(time.Time{}))
}
