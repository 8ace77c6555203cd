package dataplane

import (
	"context"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
	"github.com/nasd-project/nasd/dataplane/internal/transfer"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// Small is the start of an object, which is all of a small file.
type Small struct {
	Object id.Object
	Size   int
}

// PrefetchSmall starts to read small objects into the cache, in one request to each server.
func (c *Client) PrefetchSmall(purpose schedule.Purpose, objects []Small) {
	batches := map[*link][]Small{}
	for _, o := range objects[:min(len(objects), transfer.MaxBatch)] {
		servers := c.cheapest(o.Object.Group, o.Size)
		if len(servers) > 0 && o.Size <= object.MaxSmall {
			batches[servers[0].link] = append(batches[servers[0].link], o)
		}
	}
	for server, batch := range batches {
		c.readAhead(func() func() {
			var blocks []reservedBlock
			for _, o := range batch {
				key := cache.Covering(o.Object, 0, o.Size)
				if fill := c.cache.Reserve(key); fill != nil {
					blocks = append(blocks, reservedBlock{key, fill})
				}
			}
			return func() { c.readBatch(schedule.With(c.life, purpose), server, blocks) }
		})
	}
}

// reservedBlock is a block that has its room in the cache.
type reservedBlock struct {
	key  cache.Key
	fill func(cache.Fetched)
}

// readBatch fills blocks from the cache disk, and those that are not there with one request to a server.
func (c *Client) readBatch(ctx context.Context, server *link, blocks []reservedBlock) {
	var missing []reservedBlock
	var names []id.Object
	for _, b := range blocks {
		if f := c.fromDisk(b.key); f.Buffer != nil {
			b.fill(f)
			continue
		}
		missing = append(missing, b)
		names = append(names, b.key.Object)
	}
	c.reads.Add(uint64(len(names)))
	for i, buf := range transfer.ReadSmall(ctx, server.Server, names) {
		key := missing[i].key
		f := cache.Fetched{Buffer: buf}
		if buf != nil {
			buf.Bytes = buf.Bytes[:min(len(buf.Bytes), key.Size)]
			f.Cost = server.perByte(key.Size, len(buf.Bytes))
			c.batched.Inc()
		}
		c.toDisk(key, f, true)
		missing[i].fill(f)
	}
}
