package vfs

import (
	"context"
	"errors"
	"time"
)

const (
	// reclaimTime is how long after a removal a call waits for its space. Users expect
	// "rm old && cp new" to work on a full disk, but space returns in the background.
	reclaimTime = 5 * time.Second
	reclaimPoll = 20 * time.Millisecond
)

func (fs *FS) noteFreed() { fs.lastFreed.Store(new(time.Now())) }

// awaitSpace refuses a write that could not be flushed, so that the client
// hears of a full disk from the write itself.
func (fs *FS) awaitSpace(ctx context.Context, size int) error {
	return fs.whileReclaiming(ctx, func(bool) error {
		if total, free := fs.Capacity(); total > 0 && free < uint64(size) {
			return ErrNoSpace
		}
		return nil
	})
}

// whileReclaiming repeats an attempt that lacks space, as long as some may be on its way. Only the last is not patient.
func (fs *FS) whileReclaiming(ctx context.Context, attempt func(patient bool) error) error {
	for waited := time.Duration(0); ; waited += reclaimPoll {
		freed := fs.lastFreed.Load()
		patient := freed != nil && max(time.Since(*freed), waited) <= reclaimTime
		if err := attempt(patient); !patient || !errors.Is(err, ErrNoSpace) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(reclaimPoll):
		}
	}
}
