// Package dataplane is the way to objects. Servers stores them on the nodes that
// placement names, and reads whichever copy is good. A Client adds a head's
// memory for what was read ahead.
//
// Locking: both are safe for concurrent use. Prefetches run on their own
// goroutines, which Wait collects.
package dataplane

import (
	"context"
	"fmt"
	"sync"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
	"github.com/nasd-project/nasd/dataplane/object"
)

// maxPrefetches bounds the blocks that are being read ahead at once.
const maxPrefetches = 32

// Client reads and writes objects.
type Client struct {
	*Servers
	cache      *cache.Cache
	slots      chan struct{}
	prefetches sync.WaitGroup
}

// NewClient returns a client with a cache of the given size.
func NewClient(servers *Servers, cacheSize int) *Client {
	return &Client{Servers: servers, cache: cache.New(cacheSize), slots: make(chan struct{}, maxPrefetches)}
}

// ReadFull fills p from an object.
func (c *Client) ReadFull(ctx context.Context, name id.Object, offset int, p []byte) error {
	for len(p) > 0 {
		within := offset % cache.BlockSize
		part := p[:min(len(p), cache.BlockSize-within)]
		if !c.cache.Read(ctx, cache.Key{Object: name, Block: offset / cache.BlockSize}, within, part) {
			n, err := c.Read(ctx, name, offset, part)
			if err != nil {
				return err
			}
			if n < len(part) {
				return fmt.Errorf("object %v ends early: %w", name, object.ErrCorrupt)
			}
		}
		p, offset = p[len(part):], offset+len(part)
	}
	return nil
}

// Prefetch starts to read part of an object into the cache, as far as there is room.
func (c *Client) Prefetch(ctx context.Context, name id.Object, offset, length int) {
	end := offset + length
	if length >= cache.BlockSize/16 {
		end += -end & (cache.BlockSize - 1) // The stream will want the rest of the block too.
	}
	for start := offset / cache.BlockSize * cache.BlockSize; start < end; start += cache.BlockSize {
		select {
		case c.slots <- struct{}{}:
		default:
			return
		}
		load := c.cache.Reserve(cache.Key{Object: name, Block: start / cache.BlockSize}, min(end-start, cache.BlockSize))
		if load == nil {
			<-c.slots
			continue
		}
		c.prefetches.Go(func() {
			load(func(p []byte) (int, error) { return c.Read(ctx, name, start, p) })
			<-c.slots
		})
	}
}

// Wait returns once no prefetch is running.
func (c *Client) Wait() { c.prefetches.Wait() }
