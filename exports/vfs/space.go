package vfs

import (
	"context"
	"time"
)

// reclaimTime is how long after a removal a write waits for its space. Users
// expect "rm old && cp new" to work on a full disk, but space returns in the background.
const reclaimTime = 5 * time.Second

func (fs *FS) noteFreed() { fs.lastFreed.Store(new(time.Now())) }

// awaitSpace refuses a write that could not be flushed, so that the client
// hears of a full disk from the write itself.
func (fs *FS) awaitSpace(ctx context.Context, size int) error {
	for start := time.Now(); ; {
		if _, free := fs.Capacity(); free >= uint64(size) {
			return nil
		}
		freed := fs.lastFreed.Load()
		if freed == nil || time.Since(*freed) > reclaimTime || time.Since(start) > reclaimTime {
			return ErrNoSpace
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}
