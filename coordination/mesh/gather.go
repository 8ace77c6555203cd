package mesh

import (
	"cmp"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/nasd-project/nasd/coordination/buffer"
)

const (
	// recordSize is the most that TLS writes at once.
	recordSize = 16 << 10
	gatherSize = 256 << 10
)

// gatherer lies below TLS, and lets the records of a large write share a system call.
type gatherer struct {
	net.Conn
	mu      sync.Mutex     // guards records
	records *buffer.Buffer // nil but during a large write
}

func (g *gatherer) Write(record []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.records == nil {
		return g.Conn.Write(record)
	}
	g.records.Bytes = append(g.records.Bytes, record...)
	return len(record), nil
}

func (g *gatherer) gather() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.records = buffer.Get(gatherSize)
	g.records.Bytes = g.records.Bytes[:0]
}

func (g *gatherer) flush() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	_, err := g.Conn.Write(g.records.Bytes)
	g.records.Release()
	g.records = nil
	if err != nil {
		_ = g.Close() // TLS does not know that its stream has a gap.
	}
	return err
}

func (c *conn) Write(p []byte) (written int, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if len(p) <= recordSize {
		return c.Conn.Write(p)
	}
	for part := range slices.Chunk(p, gatherSize) {
		c.socket.gather()
		_, err := c.Conn.Write(part)
		if err := cmp.Or(err, c.socket.flush()); err != nil {
			return written, err
		}
		written += len(part)
	}
	return written, nil
}

// ReadFrom makes larger writes than io.Copy would.
func (c *conn) ReadFrom(from io.Reader) (int64, error) {
	buf := buffer.Get(gatherSize)
	defer buf.Release()
	return io.CopyBuffer(struct{ io.Writer }{c}, from, buf.Bytes)
}
