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

// Link is what befalls the connections that one peer has made. Bytes that
// cannot pass are held and not dropped, as TCP would deliver them late.
type Link struct {
	Deaf, Mute bool
	Delay      time.Duration
	// Loss is the share of reads and writes that have to be sent again.
	Loss float64
}

type linked struct {
	net.Conn
	link   func() Link
	closed atomic.Bool
}

func (c *linked) cross(blocked func(Link) bool) error {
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

func (c *linked) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if broken := c.cross(func(l Link) bool { return l.Deaf && n > 0 }); broken != nil {
		return 0, broken
	}
	return n, err
}

func (c *linked) Write(p []byte) (int, error) {
	if err := c.cross(func(l Link) bool { return l.Mute }); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c *linked) Close() error {
	c.closed.Store(true)
	return c.Conn.Close()
}
