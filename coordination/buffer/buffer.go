// Package buffer recycles the byte slices that carry file data, so that moving
// data makes no garbage. It sets no bound: each user limits what it holds.
package buffer

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

const (
	smallest = 9  // log2 of the smallest class
	largest  = 22 // log2 of the largest class
	// slack lets a power-of-two payload and its headers share the payload's class.
	slack = 1 << 10
)

var pools [largest - smallest + 1]sync.Pool

// Buffer is a slice on loan. Its bytes start out arbitrary.
type Buffer struct {
	Bytes []byte
	pool  *sync.Pool
	// sharers counts the holders after the first.
	sharers atomic.Int32
}

// Get lends a buffer of the given length.
func Get(size int) *Buffer {
	class := classOf(size)
	if class > largest {
		return &Buffer{Bytes: make([]byte, size)}
	}
	pool := &pools[class-smallest]
	b, ok := pool.Get().(*Buffer)
	if !ok {
		b = &Buffer{Bytes: make([]byte, Footprint(size)), pool: pool}
	}
	b.Bytes = b.Bytes[:size]
	return b
}

// Footprint returns the memory that Get(size) takes.
func Footprint(size int) int {
	if class := classOf(size); class <= largest {
		return 1<<class + slack
	}
	return size
}

func classOf(size int) int { return max(smallest, bits.Len(uint(max(size-slack-1, 0)))) }

// Share adds a holder, who must release it too. No holder may then change it.
func (b *Buffer) Share() *Buffer {
	if b != nil {
		b.sharers.Add(1)
	}
	return b
}

// Release ends a holder's loan. A nil buffer may be released.
func (b *Buffer) Release() {
	if b != nil && b.pool != nil && b.sharers.Add(-1) < 0 {
		b.sharers.Store(0)
		b.pool.Put(b)
	}
}
