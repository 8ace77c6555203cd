// Package cache is a head's memory for blocks of objects. Objects never change,
// so nothing in it is ever invalidated.
//
// Locking: one mutex guards the index. A block's bytes are written once, before
// it is marked loaded, and are read only while it is pinned.
package cache

import (
	"container/list"
	"context"
	"sync"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
)

// BlockSize is the unit of caching.
const BlockSize = 1 << 20

// Key names a block.
type Key struct {
	Object id.Object
	Block  int
}

// Cache holds blocks up to a total size, and evicts the least recently used.
type Cache struct {
	limit int

	mu       sync.Mutex
	size     int
	blocks   map[Key]*block
	unpinned list.List // of *block, oldest first
}

type block struct {
	key    Key
	buf    *buffer.Buffer
	charge int
	loaded chan struct{}
	length int // of what was loaded; zero after a failure
	pins   int
	place  *list.Element
}

// New returns a cache of limit bytes.
func New(limit int) *Cache { return &Cache{limit: limit, blocks: map[Key]*block{}} }

// Reserve makes room for the first size bytes of a block, and returns the function
// that loads them, which the caller must call. Reads of the block wait for that.
// It returns nil if the block is present, or if all the room is in use.
func (c *Cache) Reserve(key Key, size int) func(fetch func([]byte) (int, error)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.blocks[key] != nil {
		return nil
	}
	charge := buffer.Footprint(size)
	for c.size+charge > c.limit {
		if c.unpinned.Len() == 0 {
			return nil
		}
		c.evict(c.unpinned.Remove(c.unpinned.Front()).(*block))
	}
	b := &block{key: key, buf: buffer.Get(size), charge: charge, loaded: make(chan struct{}), pins: 1}
	c.blocks[key] = b
	c.size += charge
	return func(fetch func([]byte) (int, error)) {
		if n, err := fetch(b.buf.Bytes); err == nil {
			b.length = n
		}
		close(b.loaded)
		c.unpin(b, false)
	}
}

// Read fills p from a block at an offset within it, and reports whether it could.
func (c *Cache) Read(ctx context.Context, key Key, offset int, p []byte) bool {
	b := c.pin(key)
	if b == nil {
		return false
	}
	hit := false
	select {
	case <-b.loaded:
		if hit = offset+len(p) <= b.length; hit {
			copy(p, b.buf.Bytes[offset:])
		}
	case <-ctx.Done():
	}
	c.unpin(b, hit && offset+len(p) == b.length)
	return hit
}

func (c *Cache) pin(key Key) *block {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.blocks[key]
	if b != nil {
		if b.pins++; b.pins == 1 {
			c.unpinned.Remove(b.place)
		}
	}
	return b
}

// unpin makes a block that a stream has finished with the next to go.
func (c *Cache) unpin(b *block, finished bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch b.pins--; {
	case b.pins > 0:
	case b.length == 0:
		c.evict(b)
	case finished:
		b.place = c.unpinned.PushFront(b)
	default:
		b.place = c.unpinned.PushBack(b)
	}
}

func (c *Cache) evict(b *block) {
	delete(c.blocks, b.key)
	c.size -= b.charge
	b.buf.Release()
}
