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

// kept is the data of one write, which the budget counts.
type kept struct {
	data []byte
	in   *buffer.Buffer
}

// keep returns data in a buffer that outlives its call: the message that it came in if it is most
// of that, and otherwise a copy. If it has to wait, it first calls makeRoom, and until it returns, starved is true.
func (b *budget) keep(ctx context.Context, data []byte, message *buffer.Buffer, makeRoom func()) (kept, error) {
	size := int64(buffer.Footprint(len(data)))
	if !b.room.TryAcquire(size) {
		if b.waiting.Add(1) == 1 {
			makeRoom()
		}
		err := b.room.Acquire(ctx, size)
		b.waiting.Add(-1)
		if err != nil {
			return kept{}, err
		}
	}
	b.used.Add(size)
	if message != nil && int64(cap(message.Bytes)) <= size {
		return kept{data, message.Share()}, nil
	}
	buf := buffer.Get(len(data))
	copy(buf.Bytes, data)
	return kept{buf.Bytes, buf}, nil
}

func (b *budget) starved() bool { return b.waiting.Load() > 0 }

func (b *budget) release(k kept) {
	size := int64(buffer.Footprint(len(k.data)))
	k.in.Release()
	b.used.Add(-size)
	b.room.Release(size)
}
