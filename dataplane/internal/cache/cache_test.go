package cache

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/evict"
)

func byteAt(name id.Object, offset int) byte { return byte(int(name.Serial) + offset + offset>>8) }

// source has objects that are as long as their serial says, in KiB.
type source struct{ fetches atomic.Int64 }

func (s *source) fetch(key Key) Fetched {
	s.fetches.Add(1)
	buf := buffer.Get(key.Size)
	buf.Bytes = buf.Bytes[:min(key.Size, int(key.Object.Serial)<<10-key.Offset)]
	for i := range buf.Bytes {
		buf.Bytes[i] = byteAt(key.Object, key.Offset+i)
	}
	return Fetched{buf, 1}
}

func TestReadsAreRightAndTheBoundHolds(t *testing.T) {
	const limit = 4 << 20
	for _, kind := range evict.Kinds() {
		c, s := New(limit, kind), new(source)
		var readers sync.WaitGroup
		for seed := range uint64(4) {
			readers.Go(func() {
				for r, i := rand.New(rand.NewPCG(seed, 0)), 0; i < 300; i++ {
					name := id.Object{Serial: 1 + r.Uint64N(12)*100}
					offset := r.IntN(int(name.Serial) << 10)
					p := make([]byte, 1+r.IntN(1<<r.IntN(20)))
					if key := Covering(name, offset, MaxBlock); i%8 == 0 {
						if fill := c.Reserve(key); fill != nil {
							fill(s.fetch(key))
						}
					}
					n := c.Read(t.Context(), name, offset, p, s.fetch)
					if size := c.Stats().Bytes; size > limit || n > 0 && (p[0] != byteAt(name, offset) || p[n-1] != byteAt(name, offset+n-1)) {
						t.Errorf("%s holds %d bytes, and read %d wrong ones", kind, size, n)
					}
				}
			})
		}
		readers.Wait()
		if c.Stats().Hits < 100 {
			t.Errorf("%s: %+v", kind, c.Stats())
		}
	}
}

func TestConcurrentMissesShareOneFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s, slow := New(1<<20, evict.LRU), new(source), make(chan struct{})
		var read atomic.Int64
		for range 10 {
			go func() {
				read.Add(int64(c.Read(t.Context(), id.Object{Serial: 8}, 0, make([]byte, 100), func(key Key) Fetched { <-slow; return s.fetch(key) })))
			}()
		}
		synctest.Wait()
		close(slow)
		synctest.Wait()
		if s.fetches.Load() != 1 || read.Load() != 1000 {
			t.Errorf("%d fetches gave %d bytes", s.fetches.Load(), read.Load())
		}
	})
}

func TestAStreamDoesNotFlushTheWorkingSetUnderAnyPolicy(t *testing.T) {
	for _, kind := range evict.Kinds() {
		c, s, p := New(8<<20, kind), new(source), make([]byte, 128<<10)
		work := func() {
			for ino := range id.Inode(32) {
				c.Read(t.Context(), id.Object{Inode: ino, Serial: 128}, 0, p, s.fetch)
			}
		}
		work()
		for ino := range id.Inode(40) {
			key := Covering(id.Object{Inode: 1000 + ino, Serial: 1024}, 0, MaxBlock)
			c.Reserve(key)(s.fetch(key))
			for offset := 0; offset < MaxBlock; offset += len(p) {
				c.Read(t.Context(), key.Object, offset, p, s.fetch)
			}
		}
		work()
		if s.fetches.Load() != 32+40 {
			t.Errorf("%s fetched %d blocks", kind, s.fetches.Load())
		}
	}
}
