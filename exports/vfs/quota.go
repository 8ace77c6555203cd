package vfs

import (
	"context"
	"sync"
	"time"

	"github.com/nasd-project/nasd/metadata"
)

// The ranks count what each share holds, and each head enforces its quota from a survey of them.
// A head admits at most one slice that its last survey did not see, which bounds the overshoot.

const (
	// surveyLife is how long a head goes by a survey.
	surveyLife = time.Second
	// A slice is a hundredth of the quota, within these bounds.
	sliceDivisor                 = 100
	minSliceBytes, maxSliceBytes = 2 * MaxWrite, 256 << 20
	minSliceFiles, maxSliceFiles = 16, 4096
	// bytesPerFile is how much free space counts as a free file, in a share with no limit on those.
	bytesPerFile = 1 << 10
)

type amount = metadata.Amount

// allowance is what a head knows of the use of one share's quota.
type allowance struct {
	surveying chan struct{} // held by whoever asks the ranks
	began     time.Time     // of the last survey; guarded by surveying

	mu       sync.Mutex
	used     amount
	surveyed time.Time
	// What this head has admitted is first pending, and once committed unseen until the next survey.
	pending, unseen amount
}

type allowances struct {
	mu  sync.Mutex
	all map[ShareID]*allowance
}

func (t *allowances) of(share ShareID) *allowance {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.all[share] == nil {
		t.all[share] = &allowance{surveying: make(chan struct{}, 1)}
	}
	return t.all[share]
}

// limited returns the part of an amount that a share has a quota for.
func limited(s *Share, wanted amount) (part amount) {
	if s != nil && s.Quota > 0 {
		part.Bytes = wanted.Bytes
	}
	if s != nil && s.QuotaFiles > 0 {
		part.Files = wanted.Files
	}
	return part
}

// fits reports whether there is room for what is wanted beside what is held.
func fits(wanted, held, limit amount) bool {
	return (wanted.Bytes == 0 || held.Bytes+wanted.Bytes <= limit.Bytes) && (wanted.Files == 0 || held.Files+wanted.Files <= limit.Files)
}

func quotaOf(s *Share) amount { return amount{Bytes: s.Quota, Files: s.QuotaFiles} }

// admits needs a.mu.
func (a *allowance) admits(s *Share, wanted amount) bool {
	own, slice := a.pending.Plus(a.unseen), amount{
		Bytes: min(max(s.Quota/sliceDivisor, minSliceBytes), maxSliceBytes),
		Files: min(max(s.QuotaFiles/sliceDivisor, minSliceFiles), maxSliceFiles),
	}
	return time.Since(a.surveyed) < surveyLife && fits(wanted, own, slice) && fits(wanted, a.used.Plus(own), quotaOf(s))
}

// charge admits an amount if it can without waiting. Whatever it takes must be settled.
func (fs *FS) charge(s *Share, wanted amount) (taken amount, ok bool) {
	wanted = limited(s, wanted)
	if wanted == (amount{}) {
		return wanted, true
	}
	a := fs.allowances.of(s.ID)
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.admits(s, wanted) {
		return amount{}, false
	}
	a.pending = a.pending.Plus(wanted)
	return wanted, true
}

// settle follows the command that an amount was taken for, whatever came of it.
func (fs *FS) settle(share ShareID, taken amount) {
	if taken != (amount{}) {
		a := fs.allowances.of(share)
		a.mu.Lock()
		defer a.mu.Unlock()
		a.pending, a.unseen = a.pending.Minus(taken), a.unseen.Plus(taken)
	}
}

// makeRoom returns once a charge is worth trying again, or fails with ErrQuota.
func (fs *FS) makeRoom(ctx context.Context, s *Share, wanted amount) error {
	wanted = limited(s, wanted)
	if wanted == (amount{}) {
		return nil
	}
	a := fs.allowances.of(s.ID)
	for pause := time.Millisecond; ; pause = min(2*pause, reclaimPoll) {
		if err := fs.survey(ctx, s.ID, a); err != nil {
			return err
		}
		a.mu.Lock()
		admitted, over := a.admits(s, wanted), !fits(wanted, a.used, quotaOf(s))
		a.mu.Unlock()
		switch {
		case admitted:
			return nil
		case over:
			return ErrQuota
		}
		fs.flushShare(s.ID) // This head's own writes are in the way, and may take less than they were charged.
		if err := fs.mesh.Pause(ctx, pause); err != nil {
			return err
		}
	}
}

// survey returns after one that began during the call.
func (fs *FS) survey(ctx context.Context, share ShareID, a *allowance) error {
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
	began, seen := time.Now(), a.unseen
	a.mu.Unlock()
	usages, err := fs.Usage(ctx, share)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.began, a.surveyed, a.used, a.unseen = began, time.Now(), usages.Of(share).Live, a.unseen.Minus(seen)
	return nil
}

// Usage returns what a share holds, or without one what each does.
func (fs *FS) Usage(ctx context.Context, share ShareID) (metadata.Usages, error) {
	return fs.meta.Usage(ctx, fs.mesh.Map().Ranks, share)
}

// Space is what `df` shows.
type Space struct{ Total, Free amount }

// Space returns the room in a share. If a rank is slow, it goes by the last survey.
func (fs *FS) Space(ctx context.Context, s *Share) (space Space) {
	total, free := fs.Capacity()
	space = Space{amount{Bytes: total, Files: total / bytesPerFile}, amount{Bytes: free, Files: free / bytesPerFile}}
	if quotaOf(s) == (amount{}) {
		return space
	}
	ctx, cancel := context.WithTimeout(ctx, surveyLife)
	defer cancel()
	a := fs.allowances.of(s.ID)
	_ = fs.survey(ctx, s.ID, a)
	a.mu.Lock()
	used := a.used.Plus(a.pending)
	a.mu.Unlock()
	narrow := func(total, free *uint64, quota, used uint64) {
		used = min(used, quota)
		if quota > 0 {
			*free = min(*free, quota-used)
			*total = used + *free
		}
	}
	narrow(&space.Total.Bytes, &space.Free.Bytes, s.Quota, used.Bytes)
	narrow(&space.Total.Files, &space.Free.Files, s.QuotaFiles, used.Files)
	return space
}

// growth returns the most that a write can add to a file's bytes.
func growth(a *Attr, span Range) amount {
	within := span.Intersect(Range{Length: a.Size}).Length
	return amount{Bytes: span.Length - within + min(within, a.Size-min(a.Used, a.Size))}
}
