package vfs

import (
	"context"
	"sync"
	"time"
)

const (
	// surveyLife is how long a head goes by a survey.
	surveyLife = time.Second
	// A slice is a hundredth of the quota, within these bounds.
	sliceDivisor  = 100
	minSliceBytes = 2 * MaxWrite
	maxSliceBytes = 256 << 20
	minSliceFiles = 16
	maxSliceFiles = 4096
)

// allowance is what a head knows of the use of one quota.
type allowance struct {
	// surveying is held by whoever asks the ranks. It guards began, and is taken before mu.
	surveying chan struct{}
	began     time.Time // of the last survey

	mu       sync.Mutex // guards the rest
	used     amount     // by the last survey
	surveyed time.Time  // when that ended
	pending  amount     // admitted here, and not yet committed
	unseen   amount     // committed here, and not known to be in the last survey
}

func newAllowance() *allowance { return &allowance{surveying: make(chan struct{}, 1)} }

func (a *allowance) charge(quota, wanted amount) (charged amount, admitted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.admits(quota, wanted) {
		return amount{}, false
	}
	a.pending = a.pending.Plus(wanted)
	return wanted, true
}

func (a *allowance) settle(charged amount) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pending = a.pending.Minus(charged)
	a.unseen = a.unseen.Plus(charged)
}

// assess reports whether a charge would be admitted now, and whether the survey alone rules it out.
func (a *allowance) assess(quota, wanted amount) (admissible, over bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.admits(quota, wanted), !fits(wanted, a.used, quota)
}

func (a *allowance) total() amount {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.used.Plus(a.pending)
}

// admits needs a.mu.
func (a *allowance) admits(quota, wanted amount) bool {
	own := a.pending.Plus(a.unseen)
	return time.Since(a.surveyed) < surveyLife &&
		fits(wanted, own, sliceOf(quota)) &&
		fits(wanted, a.used.Plus(own), quota)
}

// survey returns after one that began during the call, which may be another caller's.
func (a *allowance) survey(ctx context.Context, ranks usageSource, share ShareID) error {
	asked := time.Now()
	select {
	case a.surveying <- struct{}{}:
		defer func() { <-a.surveying }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if a.began.After(asked) {
		return nil
	}
	a.mu.Lock()
	began := time.Now()
	seen := a.unseen
	a.mu.Unlock()
	usages, err := ranks.usage(ctx, share)
	if err != nil {
		return err
	}
	a.began = began
	a.mu.Lock()
	defer a.mu.Unlock()
	a.surveyed = time.Now()
	a.used = usages.Of(share).Live
	a.unseen = a.unseen.Minus(seen)
	return nil
}

// sliceOf returns how much a head admits between surveys.
func sliceOf(quota amount) amount {
	return amount{
		Bytes: min(max(quota.Bytes/sliceDivisor, minSliceBytes), maxSliceBytes),
		Files: min(max(quota.Files/sliceDivisor, minSliceFiles), maxSliceFiles),
	}
}

// fits reports whether there is room for what is wanted beside what is held.
func fits(wanted, held, limit amount) bool {
	bytes := wanted.Bytes == 0 || held.Bytes+wanted.Bytes <= limit.Bytes
	files := wanted.Files == 0 || held.Files+wanted.Files <= limit.Files
	return bytes && files
}
