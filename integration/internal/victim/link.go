package victim

import (
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"
)

const (
	retransmission = 200 * time.Millisecond
	// One loss in so many lasts until TCP gives up.
	lossesPerReset = 20
)

// Link is the faults of the connections that one peer has made. Bytes that
// cannot pass are held and not dropped, as TCP would deliver them late.
type Link struct {
	// Deaf holds back what the node would receive, and Mute what it sends.
	Deaf, Mute bool
	Delay      time.Duration
	// Loss is the fraction of reads and writes that have to be sent again.
	Loss float64
}

type faultyConn struct {
	net.Conn
	link   func() Link
	closed atomic.Bool
}

// delay holds up a read or a write for as long as the link would.
func (c *faultyConn) delay(blocked func(Link) bool) error {
	link := c.link()
	time.Sleep(link.Delay)
	if rand.Float64() < link.Loss {
		time.Sleep(retransmission)
		if rand.IntN(lossesPerReset) == 0 {
			_ = c.Close()
		}
	}
	for blocked(c.link()) && !c.closed.Load() {
		time.Sleep(10 * time.Millisecond)
	}
	if c.closed.Load() {
		return net.ErrClosed
	}
	return nil
}

func (c *faultyConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if broken := c.delay(func(l Link) bool { return l.Deaf && n > 0 }); broken != nil {
		return 0, broken
	}
	return n, err
}

func (c *faultyConn) Write(p []byte) (int, error) {
	if err := c.delay(func(l Link) bool { return l.Mute }); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c *faultyConn) Close() error {
	c.closed.Store(true)
	return c.Conn.Close()
}
