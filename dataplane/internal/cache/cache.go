// Package cache is a head's memory for blocks of objects. Objects never change,
// so nothing in it is ever invalidated.
//
// What is read ahead stays outside the eviction policy, and once it has been read
// it is the next to go. It joins the policy only if it is wanted again, so a scan
// recycles its own blocks and not the working set.
//
// Locking: each shard has a mutex. A block's bytes are set once, before it is
// marked loaded, and are read only while it is pinned.
package cache

import (
	"context"
	"hash/maphash"
	"math/bits"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/dataplane/object"
)

const (
	// MinBlock and MaxBlock bound the size of a block, which is a power of two that fits the read.
	MinBlock, MaxBlock = object.PieceSize, 1 << 20

	maxShards, minShardSize = 16, 32 << 20
)

// Key names a block, which is shorter than Size if its object ends there.
type Key struct {
	Object       id.Object
	Offset, Size int
}

// Covering returns the block for a read. It may not reach the read's end.
func Covering(name id.Object, offset, length int) Key {
	size := min(max(1<<bits.Len(uint(length-1)), MinBlock), MaxBlock)
	return Key{name, offset &^ (size - 1), size}
}

// Fetched is a block's data, and the seconds that each byte costs to fetch. The zero one is a failure.
type Fetched struct {
	*buffer.Buffer
	Cost float64
}

// Stats are a cache's totals.
type Stats struct {
	Hits, Misses uint64
	Bytes        int
	// Saved is the seconds that its hits would have taken to fetch.
	Saved float64
}

// Cache holds blocks up to a total size.
type Cache struct {
	shards []*shard
	seed   maphash.Seed
	// inodes counts the cached blocks by a hash of their inode, for MayHave.
	inodes [1 << 14]atomic.Int32
}

// New returns a cache of limit bytes.
func New(limit int, policy evict.Kind) *Cache {
	c := &Cache{seed: maphash.MakeSeed()}
	count := min(max(limit/minShardSize, 1), maxShards)
	for range count {
		c.shards = append(c.shards, &shard{
			cache:  c,
			limit:  limit / count,
			blocks: map[Key]*block{},
			policy: evict.New[*block](policy, limit/count),
		})
	}
	return c
}

// shardOf puts all the blocks that could hold one byte in one shard.
func (c *Cache) shardOf(key Key) *shard {
	hash := maphash.Comparable(c.seed, Key{Object: key.Object, Offset: key.Offset / MaxBlock})
	return c.shards[hash%uint64(len(c.shards))]
}

func (c *Cache) blocksOf(ino id.Inode) *atomic.Int32 { return &c.inodes[ino%id.Inode(len(c.inodes))] }

// MayHave returns false only if the cache has nothing of a file.
func (c *Cache) MayHave(ino id.Inode) bool { return c.blocksOf(ino).Load() > 0 }

// Has reports whether a byte of an object is in the cache, or on its way there.
func (c *Cache) Has(name id.Object, offset int) bool {
	if !c.MayHave(name.Inode) {
		return false
	}
	s := c.shardOf(Key{Object: name, Offset: offset})
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.holding(name, offset) != nil
}

// Read copies as much into p as one block holds. On a miss it calls fetch, and other
// readers wait for that. It returns zero if the caller must read for itself.
func (c *Cache) Read(ctx context.Context, name id.Object, offset int, p []byte, fetch func(Key) Fetched) (n int) {
	key := Covering(name, offset, len(p))
	s := c.shardOf(key)
	b, fresh := s.find(key, offset)
	if b == nil {
		return 0
	}
	if fresh {
		s.fill(b, fetch(key), false)
	}
	select {
	case <-b.loaded:
		offset -= b.key.Offset
		if b.data != nil && offset < len(b.data.Bytes) {
			n = copy(p, b.data.Bytes[offset:])
		}
	case <-ctx.Done():
	}
	s.release(b, offset, n, !fresh)
	return n
}

// Reserve makes room for a block that is about to be read ahead, and returns the function
// that must be called with it. It returns nil if the block is there, or there is no room.
func (c *Cache) Reserve(key Key) func(Fetched) { return c.reserve(key, true) }

// Put adds a block that has come by another way, if there is room.
func (c *Cache) Put(key Key, f Fetched) {
	if fill := c.reserve(key, false); fill != nil {
		fill(f)
	} else {
		f.Release()
	}
}

func (c *Cache) reserve(key Key, ahead bool) func(Fetched) {
	s := c.shardOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.blocks[key] != nil {
		return nil
	}
	b := s.reserve(key)
	if b == nil {
		return nil
	}
	return func(f Fetched) {
		s.fill(b, f, ahead)
		s.release(b, 0, 0, false)
	}
}

// Stats adds up the shards.
func (c *Cache) Stats() (all Stats) {
	for _, s := range c.shards {
		s.mu.Lock()
		all.Hits += s.Hits
		all.Misses += s.Misses
		all.Bytes += s.Bytes
		all.Saved += s.Saved
		s.mu.Unlock()
	}
	return all
}
