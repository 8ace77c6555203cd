package vfs

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/internal/chore"
)

const (
	// reclaimTime is how long after a removal a call waits for its space. Users expect
	// "rm old && cp new" to work on a full disk, but space returns in the background.
	reclaimTime = 5 * time.Second
	reclaimPoll = 20 * time.Millisecond
	// bytesPerFile is the least free space that counts as a free file, in a share with no limit on those.
	bytesPerFile = 1 << 10
	// maxCount bounds the counts of statfs. Linux fails a 32-bit program's call with EOVERFLOW
	// if one needs more than 32 bits, and some programs take them as signed.
	maxCount     = math.MaxInt32
	minBlockSize = 4 << 10
)

// Capacity returns the total and the free bytes.
func (fs *FS) Capacity() (total, free uint64) { return fs.space.capacity() }

// Space is what `df` shows.
type Space struct{ Total, Free amount }

// BlockSize returns the smallest size of block, from 4 KiB up, in which a 32-bit program can count the space.
func (s Space) BlockSize() uint64 { return unitFor(s.Total.Bytes, minBlockSize) }

// unitFor doubles a unit until a total is at most maxCount of it.
func unitFor(total, unit uint64) uint64 {
	for total/unit > maxCount {
		unit *= 2
	}
	return unit
}

// Space returns the room in a share. If a rank is slow, it goes by the last survey.
func (fs *FS) Space(ctx context.Context, s *Share) (space Space) {
	total, free := fs.space.capacity()
	perFile := unitFor(total, bytesPerFile)
	space = Space{
		Total: amount{Bytes: total, Files: total / perFile},
		Free:  amount{Bytes: free, Files: free / perFile},
	}
	if quotaOf(s) == (amount{}) {
		return space
	}
	used := fs.quotas.used(ctx, s.ID)
	narrow := func(total, free *uint64, quota, used uint64) {
		used = min(used, quota)
		if quota > 0 {
			*free = min(*free, quota-used)
			*total = used + *free
		}
	}
	narrow(&space.Total.Bytes, &space.Free.Bytes, s.Quota, used.Bytes)
	narrow(&space.Total.Files, &space.Free.Files, min(s.QuotaFiles, maxCount), used.Files)
	return space
}

// disks are the object servers' together.
type disks interface{ Capacity() (total, free uint64) }

// diskSpace knows how much room the cluster has, and whether more may be on its way. It has no mutex.
type diskSpace struct {
	disks  disks
	budget *budget

	lastFreed atomic.Pointer[time.Time] // when this head last removed or shortened a file
}

func newDiskSpace(disks disks, budget *budget) *diskSpace {
	return &diskSpace{disks: disks, budget: budget}
}

// capacity counts buffered writes as stored.
func (s *diskSpace) capacity() (total, free uint64) {
	total, free = s.disks.Capacity()
	return total, free - min(free, uint64(s.budget.inUse()))
}

func (s *diskSpace) noteFreed() { s.lastFreed.Store(new(time.Now())) }

// await refuses a write that could not be flushed, so that the client
// hears of a full disk from the write itself.
func (s *diskSpace) await(ctx context.Context, size int) error {
	return s.whileReclaiming(ctx, func(bool) error {
		if total, free := s.capacity(); total > 0 && free < uint64(size) {
			return ErrNoSpace
		}
		return nil
	})
}

// whileReclaiming repeats an attempt that fails with ErrNoSpace, as long as space may be on its way.
// An attempt is patient if such a failure would not be final.
func (s *diskSpace) whileReclaiming(ctx context.Context, attempt func(patient bool) error) error {
	for waited := time.Duration(0); ; waited += reclaimPoll {
		freed := s.lastFreed.Load()
		patient := freed != nil && max(time.Since(*freed), waited) <= reclaimTime
		err := attempt(patient)
		if !patient || !errors.Is(err, ErrNoSpace) {
			return err
		}
		if err := chore.Sleep(ctx, reclaimPoll); err != nil {
			return err
		}
	}
}
