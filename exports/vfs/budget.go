package vfs

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/nasd-project/nasd/coordination/buffer"
)

// budget bounds the memory of buffered writes. Writers wait for it in turn.
type budget struct {
	room    *semaphore.Weighted
	used    atomic.Int64
	waiting atomic.Int32
}

// copyIn returns a copy of data. If it has to wait, it first calls makeRoom,
// and until it returns, starved is true.
func (b *budget) copyIn(ctx context.Context, data []byte, makeRoom func()) (*buffer.Buffer, error) {
	size := int64(buffer.Footprint(len(data)))
	if !b.room.TryAcquire(size) {
		if b.waiting.Add(1) == 1 {
			makeRoom()
		}
		err := b.room.Acquire(ctx, size)
		if b.waiting.Add(-1); err != nil {
			return nil, err
		}
	}
	b.used.Add(size)
	buf := buffer.Get(len(data))
	copy(buf.Bytes, data)
	return buf, nil
}

func (b *budget) starved() bool { return b.waiting.Load() > 0 }

func (b *budget) release(buf *buffer.Buffer) {
	size := int64(buffer.Footprint(len(buf.Bytes)))
	buf.Release()
	b.used.Add(-size)
	b.room.Release(size)
}
