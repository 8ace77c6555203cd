// Package dataplane is the way to objects. Servers stores them on the nodes that
// placement names, and reads whichever good copy costs least. A Client adds a
// head's caches, and a Shelf is a metadata server's.
//
// Locking: all are safe for concurrent use. Reads that no caller waits for run on
// goroutines that Servers.Close collects.
package dataplane

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
	"github.com/nasd-project/nasd/dataplane/internal/tier"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// maxPrefetches bounds the blocks and batches that are being read ahead at once.
const maxPrefetches = 32

// MinDiskCache is the least size of a cache on disk.
const MinDiskCache = tier.MinSize

// Caches are the sizes of a head's caches, in bytes. Without Dir there is none on disk.
type Caches struct {
	Memory int
	Policy evict.Kind
	Dir    string
	Disk   int
}

// Client reads and writes objects.
type Client struct {
	*Servers
	cache         *cache.Cache
	disk          *tier.Tier // or nil
	prefetchSlots chan struct{}
	batched       prometheus.Counter
	resident      prometheus.Counter
}

// NewClient returns a client with empty caches.
func NewClient(servers *Servers, caches Caches) *Client {
	metrics := servers.env.Metrics
	c := &Client{
		Servers:       servers,
		cache:         cache.New(caches.Memory, caches.Policy),
		prefetchSlots: make(chan struct{}, maxPrefetches),
		batched:       metrics.Counter("small_prefetched_total", "Small files that were read ahead in batches."),
		resident:      metrics.Counter("resident_reads_total", "Reads of this node's own copies that the kernel had in memory."),
	}
	if caches.Dir != "" {
		// An object's name means something only in its own cluster.
		name := fmt.Sprintf("nasd-%s-%d", servers.cluster.Charter.ID, servers.Mesh.Self)
		c.disk = tier.New(filepath.Join(caches.Dir, name), caches.Disk, servers.env.Log, metrics)
		c.work.Go(func() { c.disk.Run(c.life) })
	}
	metrics.Gauges("cache_reads_total", "Reads of the head's memory cache.", []string{"result"}, func(emit metric.Emit) {
		stats := c.cache.Stats()
		emit(float64(stats.Hits), "hit")
		emit(float64(stats.Misses), "miss")
	})
	metrics.Gauge("cache_bytes", "The memory that the head's read cache takes.", func() float64 { return float64(c.cache.Stats().Bytes) })
	metrics.Gauge("cache_saved_seconds_total", "The time that the read cache's hits would have taken to fetch.", func() float64 {
		return c.cache.Stats().Saved
	})
	return c
}

// ReadFull fills p from an object.
func (c *Client) ReadFull(ctx context.Context, name id.Object, offset int, p []byte) error {
	if c.readResident(name, offset, p) {
		c.resident.Inc()
		return nil
	}
	for len(p) > 0 {
		n := c.cache.Read(ctx, name, offset, p, func(key cache.Key) cache.Fetched { return c.load(ctx, key, false) })
		if n == 0 { // There is no room, or some other part of the block is damaged.
			part := p[:min(len(p), cache.MaxBlock-offset%cache.MaxBlock)]
			f, err := c.fetch(ctx, cache.Key{Object: name, Offset: offset, Size: len(part)})
			if err != nil {
				return err
			}
			n = copy(part, f.Bytes)
			f.Release()
			if n < len(part) {
				return fmt.Errorf("object %v ends early: %w", name, object.ErrCorrupt)
			}
		}
		p = p[n:]
		offset += n
	}
	return nil
}

// readResident reads this node's own copy if the kernel has it in memory, so that it is not cached
// twice. That waits for no disk, so it bypasses the scheduler and needs no hedge.
func (c *Client) readResident(name id.Object, offset int, p []byte) bool {
	if c.Resident == nil || c.cache.Has(name, offset) {
		return false
	}
	return c.Placement().Of(name.Group).Has(c.Mesh.Self) && c.Resident(name, offset, p)
}

func (c *Client) load(ctx context.Context, key cache.Key, ahead bool) (f cache.Fetched) {
	f = c.fromDisk(key)
	if f.Buffer == nil {
		f, _ = c.fetch(ctx, key) // After a failure ReadFull fetches for itself, and reports that error.
		c.toDisk(key, f, ahead)
	}
	return f
}

func (c *Client) fromDisk(key cache.Key) (f cache.Fetched) {
	if c.disk != nil {
		f = c.disk.Get(key)
	}
	return f
}

func (c *Client) toDisk(key cache.Key, f cache.Fetched, ahead bool) {
	if c.disk != nil && f.Buffer != nil && len(f.Bytes) > 0 {
		c.disk.Offer(key, f, ahead)
	}
}

// MayHave returns false only if nothing of a file is in memory.
func (c *Client) MayHave(ino id.Inode) bool { return c.cache.MayHave(ino) }

// Keep caches a small object that came with its metadata.
func (c *Client) Keep(name id.Object, data []byte) {
	buf := buffer.Get(len(data))
	copy(buf.Bytes, data)
	c.cache.Put(cache.Covering(name, 0, len(data)), cache.Fetched{Buffer: buf, Cost: c.costOf(name, len(data))})
}

// costOf returns what each byte of a small object would cost from its best server.
func (s *Servers) costOf(name id.Object, size int) float64 {
	if servers := s.cheapest(name.Group, size); len(servers) > 0 {
		return servers[0].perByte(size, size)
	}
	return 0
}

// readAhead runs a read in the background, unless too many are running already. It calls
// prepare only once it has a slot. That reserves room in the cache and returns the read, or nil.
func (c *Client) readAhead(prepare func() (read func())) {
	select {
	case c.prefetchSlots <- struct{}{}:
	default:
		return
	}
	read := prepare()
	if read == nil {
		<-c.prefetchSlots
		return
	}
	c.work.Go(func() {
		read()
		<-c.prefetchSlots
	})
}

// Prefetch starts to read part of an object into the cache, as far as there is room.
func (c *Client) Prefetch(purpose schedule.Purpose, name id.Object, offset, length int) {
	// If the kernel has the last byte, it probably has the rest.
	if c.readResident(name, offset+length-1, make([]byte, 1)) {
		return
	}
	size := length
	if length >= cache.MaxBlock/16 {
		size = cache.MaxBlock // The stream will want the rest of the block too.
	}
	for key := cache.Covering(name, offset, size); key.Offset < offset+length; key.Offset += key.Size {
		block := key
		c.readAhead(func() func() {
			fill := c.cache.Reserve(block)
			if fill == nil {
				return nil
			}
			return func() { fill(c.load(schedule.With(c.life, purpose), block, true)) }
		})
	}
}
