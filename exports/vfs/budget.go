package vfs

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/dataplane/object"
)

// MinWriteBuffer is the smallest write buffer that holds any one write.
const MinWriteBuffer = 2 * object.MaxSize

// budget bounds the memory of buffered writes. Writers wait for it in turn.
type budget struct {
	room    *semaphore.Weighted
	used    atomic.Int64 // bytes
	waiting atomic.Int32 // writers
}

func newBudget(env *coordination.Env, size int) *budget {
	b := &budget{room: semaphore.NewWeighted(int64(max(size, MinWriteBuffer)))}
	env.Metrics.Gauge("write_buffer_bytes", "The memory that uncommitted writes take.", func() float64 {
		return float64(b.inUse())
	})
	return b
}

// payload is the data of one write, which the budget counts.
type payload struct {
	data []byte
	in   *buffer.Buffer
}

// retain returns data in a buffer that outlives its call. That is the message that it came in, if
// a copy would be no smaller. If it has to wait, it first calls flush, and starved is true meanwhile.
func (b *budget) retain(ctx context.Context, data []byte, message *buffer.Buffer, flush func()) (payload, error) {
	size := int64(buffer.Footprint(len(data)))
	if !b.room.TryAcquire(size) {
		if b.waiting.Add(1) == 1 {
			flush()
		}
		err := b.room.Acquire(ctx, size)
		b.waiting.Add(-1)
		if err != nil {
			return payload{}, err
		}
	}
	b.used.Add(size)
	if message != nil && int64(cap(message.Bytes)) <= size {
		return payload{data, message.Share()}, nil
	}
	buf := buffer.Get(len(data))
	copy(buf.Bytes, data)
	return payload{buf.Bytes, buf}, nil
}

func (b *budget) release(p payload) {
	size := int64(buffer.Footprint(len(p.data)))
	p.in.Release()
	b.used.Add(-size)
	b.room.Release(size)
}

func (b *budget) inUse() int64 { return b.used.Load() }

// starved reports whether a writer is waiting for memory.
func (b *budget) starved() bool { return b.waiting.Load() > 0 }
