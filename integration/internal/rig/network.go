package rig

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination/id"
)

// network cuts the links between nodes, which then swallow all that is sent.
type network struct {
	mu  sync.RWMutex        // guards cut
	cut map[[2]id.Node]bool // by the two nodes, the lower first
}

func (n *network) set(a, b id.Node, cut bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cut[[2]id.Node{min(a, b), max(a, b)}] = cut
}

func (n *network) isCut(a, b id.Node) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.cut[[2]id.Node{min(a, b), max(a, b)}]
}

// link is a connection between two nodes.
type link struct {
	net.Conn
	isCut func() bool
	lossy atomic.Bool // it has swallowed some bytes
}

// state says whether to swallow bytes. A stream with a gap is useless, so it closes one once the cut is mended.
func (l *link) state() (swallow bool, err error) {
	if l.isCut() {
		l.lossy.Store(true)
		return true, nil
	}
	if l.lossy.Load() {
		_ = l.Close()
		return false, net.ErrClosed
	}
	return false, nil
}

func (l *link) Read(p []byte) (int, error) {
	for {
		n, err := l.Conn.Read(p)
		swallow, broken := l.state()
		switch {
		case broken != nil:
			return 0, broken
		case !swallow:
			return n, err
		case err != nil:
			return 0, err
		}
	}
}

func (l *link) Write(p []byte) (int, error) {
	swallow, broken := l.state()
	if swallow || broken != nil {
		return len(p), broken
	}
	return l.Conn.Write(p)
}
