package nfs3

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"
)

const (
	// hardPatience is how long a hard mount repeats one call. A real one never gives up, but a test must end.
	hardPatience = time.Minute
	retryPause   = 20 * time.Millisecond
)

// hardMount rides out a server's absence, as the mount option "hard" does.
type hardMount struct {
	server netip.AddrPort
	conn   *Conn // nil until it is next needed
	xid    uint32
}

// Hard returns the client with a connection of its own, which it makes again whenever that breaks.
// The result belongs to one goroutine, which calls hangUp at the end.
func (c Client) Hard(server netip.AddrPort) (_ Client, hangUp func()) {
	c.Conn = nil
	c.hard = &hardMount{server: server, xid: rand.Uint32()>>1 + 1}
	return c, c.hard.hangUp
}

// do repeats a call that got no answer under the same XID, so that the server can tell if it has carried it out.
func (m *hardMount) do(h Header, args Args) Result {
	deadline := time.Now().Add(hardPatience)
	m.xid++
	for {
		h.XID = m.xid
		r, answered := m.try(h, args)
		switch {
		case !answered:
			m.hangUp()
		case errors.Is(r.Err, ErrJukebox):
			m.xid++
		default:
			return r
		}
		if time.Now().After(deadline) {
			return Result{Err: fmt.Errorf("gave up on procedure %d after %v: %w", h.Procedure, hardPatience, r.Err)}
		}
		time.Sleep(retryPause)
	}
}

func (m *hardMount) try(h Header, args Args) (r Result, answered bool) {
	if m.conn == nil {
		conn, err := Dial("tcp", netip.AddrPort{}, m.server)
		if err != nil {
			return Result{Err: err}, false
		}
		m.conn = conn
	}
	reply, err := m.conn.Call(h, args)
	if err != nil {
		_, refused := errors.AsType[Refusal](err)
		return Result{Err: err}, refused
	}
	return Parse(Procedure(h.Procedure), reply), true
}

func (m *hardMount) hangUp() {
	if m.conn != nil {
		m.conn.Close()
		m.conn = nil
	}
}
