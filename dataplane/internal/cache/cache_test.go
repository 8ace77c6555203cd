package cache

import (
	"errors"
	"testing"

	"github.com/nasd-project/nasd/coordination/buffer"
)

func fill(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(i)
	}
	return len(p), nil
}

func TestTheLeastRecentlyUsedBlockGoesFirst(t *testing.T) {
	c, p := New(2*buffer.Footprint(100)), make([]byte, 10)
	c.Reserve(Key{Block: 1}, 100)(fill)
	c.Reserve(Key{Block: 2}, 100)(fill)
	c.Read(t.Context(), Key{Block: 1}, 0, p)
	c.Reserve(Key{Block: 3}, 100)(fill)
	if c.Read(t.Context(), Key{Block: 2}, 0, p) || !c.Read(t.Context(), Key{Block: 1}, 20, p) || p[0] != 20 {
		t.Error("the wrong block was evicted")
	}
}

func TestBlocksBeingLoadedCountAndAreNotEvicted(t *testing.T) {
	c := New(buffer.Footprint(100))
	load := c.Reserve(Key{Block: 1}, 100)
	if c.Reserve(Key{Block: 1}, 100) != nil || c.Reserve(Key{Block: 2}, 100) != nil {
		t.Error("a second block was let in")
	}
	go load(fill)
	if !c.Read(t.Context(), Key{Block: 1}, 0, make([]byte, 10)) {
		t.Error("a read did not wait for the load")
	}
}

func TestWhatWasNotLoadedIsAMiss(t *testing.T) {
	c, p := New(1<<20), make([]byte, 10)
	c.Reserve(Key{Block: 1}, 100)(func([]byte) (int, error) { return 100, errors.New("bad checksum") })
	c.Reserve(Key{Block: 2}, 100)(func(p []byte) (int, error) { return fill(p[:50]) })
	if c.Read(t.Context(), Key{Block: 1}, 0, p) || c.Read(t.Context(), Key{Block: 2}, 45, p) {
		t.Error("bytes that were never loaded were served")
	}
}
