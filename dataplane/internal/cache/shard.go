package cache

import (
	"container/list"
	"hash/maphash"
	"math"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/evict"
)

const (
	// blockOverhead is the memory that a block takes beside its data.
	blockOverhead = 512
	// aheadTimeout is how long what was read ahead waits for its reader.
	aheadTimeout = 10 * time.Second
)

type block struct {
	evict.Entry[*block]
	key    Key
	data   *buffer.Buffer
	loaded chan struct{}
	// seen has a bit for each 64th that has been read since it was last counted as used.
	seen uint64
	// queue is where it waits if the policy does not have it.
	queue  *list.List
	place  *list.Element
	queued time.Time
}

type shard struct {
	cache *Cache
	limit int

	// mu guards the fields below it, and all of each block but its key, and its data once that is loaded.
	mu sync.Mutex
	Stats
	blocks map[Key]*block
	policy evict.Policy[*block]
	// ahead are the blocks that were read ahead, and spent those of them that have been read. Oldest first.
	ahead, spent list.List
	aheadBytes   int
	// recycled are hashes of spent blocks that were evicted lately.
	recycled [256]uint64
}

// find pins a block that has the offset. If there is none it makes one, which the caller must fill.
func (s *shard) find(key Key, offset int) (b *block, fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b = s.holding(key.Object, offset)
	if b != nil {
		b.Pins++
		return b, false
	}
	s.Misses++
	return s.reserve(key), true
}

// holding needs s.mu.
func (s *shard) holding(name id.Object, offset int) (b *block) {
	for size := MaxBlock; size >= MinBlock && b == nil; size /= 2 {
		b = s.blocks[Covering(name, offset, size)]
	}
	return b
}

// reserve needs s.mu. Once it has to evict, it leaves room for the next few blocks too.
func (s *shard) reserve(key Key) *block {
	size := buffer.Footprint(key.Size) + blockOverhead
	if s.Bytes+size > s.limit && size <= s.limit {
		for s.Bytes+size > s.limit-s.limit/64 {
			evicted := s.evict()
			if !evicted {
				break
			}
		}
	}
	if s.Bytes+size > s.limit {
		return nil
	}
	b := &block{key: key, loaded: make(chan struct{})}
	b.Entry = evict.Entry[*block]{Value: b, Hash: maphash.Comparable(s.cache.seed, key), Size: size, Pins: 1}
	s.blocks[key] = b
	s.Bytes += size
	s.cache.blocksOf(key.Object.Inode).Add(1)
	return b
}

func (s *shard) fill(b *block, f Fetched, ahead bool) {
	// A block at the end of its object may be short, and then moves to a smaller buffer.
	if f.Buffer != nil && buffer.Footprint(len(f.Bytes)) < cap(f.Bytes) {
		defer f.Release()
		whole := f.Bytes
		f.Buffer = buffer.Get(len(whole))
		copy(f.Bytes, whole)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer close(b.loaded)
	if f.Buffer == nil {
		s.forget(b)
		return
	}
	size := cap(f.Bytes) + blockOverhead
	s.Bytes += size - b.Size
	b.Size = size
	b.Cost = f.Cost
	b.data = f.Buffer
	if ahead {
		s.enqueue(b, &s.ahead)
	} else {
		s.policy.Add(&b.Entry)
	}
}

// release unpins a block of which n bytes were read. Many reads that pass through it once are one use.
func (s *shard) release(b *block, offset, n int, hit bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b.Pins--
	if n == 0 {
		return
	}
	first := offset * 64 / len(b.data.Bytes)
	past := (offset + n) * 64 / len(b.data.Bytes)
	parts := (uint64(1)<<max(past-first, 1) - 1) << first
	again := b.seen&(1<<first) != 0
	b.seen |= parts
	if again {
		b.seen = parts
	}
	if hit {
		s.Hits++
		if b.queue != &s.ahead { // What was read ahead was fetched for this read, so it saved no fetch.
			s.Saved += b.Cost * float64(n)
		}
	}
	finished := b.seen == math.MaxUint64
	switch {
	case b.queue == nil && again:
		s.policy.Touch(&b.Entry)
	case b.queue == nil:
	case again || finished && *s.recycledAt(b) == b.Hash:
		s.dequeue(b)
		s.policy.Add(&b.Entry)
	case finished:
		s.dequeue(b)
		s.enqueue(b, &s.spent)
	}
}

func (s *shard) recycledAt(b *block) *uint64 { return &s.recycled[b.Hash%uint64(len(s.recycled))] }

func (s *shard) enqueue(b *block, to *list.List) {
	b.queue = to
	b.place = to.PushBack(b)
	b.queued = time.Now()
	if to == &s.ahead {
		s.aheadBytes += b.Size
	}
}

func (s *shard) dequeue(b *block) {
	b.queue.Remove(b.place)
	if b.queue == &s.ahead {
		s.aheadBytes -= b.Size
	}
	b.queue = nil
}

func oldestUnpinned(l *list.List) *block {
	for e := l.Front(); e != nil; e = e.Next() {
		if b := e.Value.(*block); b.Pins == 0 {
			return b
		}
	}
	return nil
}

// takeVictim prefers a spent block, then one that was read ahead too far or too long ago, and then the policy's choice.
func (s *shard) takeVictim() *block {
	if spent := oldestUnpinned(&s.spent); spent != nil {
		*s.recycledAt(spent) = spent.Hash
		return spent
	}
	ahead := oldestUnpinned(&s.ahead)
	if ahead != nil && (s.aheadBytes > s.limit/2 || time.Since(ahead.queued) >= aheadTimeout) {
		return ahead
	}
	if e := s.policy.Evict(); e != nil {
		return e.Value
	}
	return ahead
}

// evict reports whether it found a block that is not pinned. It needs s.mu.
func (s *shard) evict() bool {
	b := s.takeVictim()
	if b == nil {
		return false
	}
	if b.queue != nil {
		s.dequeue(b)
	}
	s.forget(b)
	b.data.Release()
	return true
}

func (s *shard) forget(b *block) {
	delete(s.blocks, b.key)
	s.Bytes -= b.Size
	s.cache.blocksOf(b.key.Object.Inode).Add(-1)
}
