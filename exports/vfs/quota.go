package vfs

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nasd-project/nasd/metadata"
)

type amount = metadata.Amount

// Usage returns what a share holds, or without one what each does.
func (fs *FS) Usage(ctx context.Context, share ShareID) (metadata.Usages, error) {
	return fs.ranks.usage(ctx, share)
}

// usageSource adds up what the ranks count for a share.
type usageSource interface {
	usage(context.Context, ShareID) (metadata.Usages, error)
}

// pauser waits for a time, or less if something in the cluster changes.
type pauser interface {
	Pause(context.Context, time.Duration) error
}

// quotas enforces the shares' quotas on this head. The ranks count what each share holds, and the
// head goes by a survey of them. It admits at most one slice that its last survey did not see,
// which bounds the overshoot.
//
// Whatever is charged must be settled. Charging and settling never wait, so both may be done under file.mu.
type quotas struct {
	shares shareSource
	ranks  usageSource
	pauser pauser

	mu         sync.Mutex // guards allowances, but not what is in each
	allowances map[ShareID]*allowance
}

func newQuotas(shares shareSource, ranks usageSource, pauser pauser) *quotas {
	return &quotas{shares: shares, ranks: ranks, pauser: pauser, allowances: map[ShareID]*allowance{}}
}

func (q *quotas) allowanceOf(share ShareID) *allowance {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.allowances[share] == nil {
		q.allowances[share] = newAllowance()
	}
	return q.allowances[share]
}

// chargeWrite admits a write if it can without waiting.
func (q *quotas) chargeWrite(file *Attr, span Range) (charged amount, admitted bool) {
	return q.charge(q.shares.Shares().ByID(file.Share), growth(file, span))
}

// awaitWrite returns once chargeWrite is worth trying again, or fails with ErrQuota.
func (q *quotas) awaitWrite(ctx context.Context, file *Attr, span Range, flush func(ShareID)) error {
	return q.awaitRoom(ctx, q.shares.Shares().ByID(file.Share), growth(file, span), flush)
}

// chargeFile admits a new inode, unless the share is full. It waits until it knows which.
func (q *quotas) chargeFile(ctx context.Context, s *Share, flush func(ShareID)) (charged amount, admitted bool, err error) {
	one := amount{Files: 1}
	for {
		charged, admitted = q.charge(s, one)
		if admitted {
			return charged, true, nil
		}
		err = q.awaitRoom(ctx, s, one, flush)
		if errors.Is(err, ErrQuota) {
			return amount{}, false, nil
		}
		if err != nil {
			return amount{}, false, err
		}
	}
}

func (q *quotas) charge(s *Share, wanted amount) (charged amount, admitted bool) {
	wanted = limited(s, wanted)
	if wanted == (amount{}) {
		return wanted, true
	}
	return q.allowanceOf(s.ID).charge(quotaOf(s), wanted)
}

// settle follows the command that an amount was charged for, whatever came of it.
func (q *quotas) settle(share ShareID, charged amount) {
	if charged != (amount{}) {
		q.allowanceOf(share).settle(charged)
	}
}

// awaitRoom returns once a charge is worth trying again, or fails with ErrQuota.
// flush starts to commit this head's writes to a share.
func (q *quotas) awaitRoom(ctx context.Context, s *Share, wanted amount, flush func(ShareID)) error {
	wanted = limited(s, wanted)
	if wanted == (amount{}) {
		return nil
	}
	a := q.allowanceOf(s.ID)
	for pause := time.Millisecond; ; pause = min(2*pause, reclaimPoll) {
		if err := a.survey(ctx, q.ranks, s.ID); err != nil {
			return err
		}
		admissible, over := a.assess(quotaOf(s), wanted)
		switch {
		case admissible:
			return nil
		case over:
			return ErrQuota
		}
		flush(s.ID) // This head's own writes are in the way, and may take less than they were charged.
		if err := q.pauser.Pause(ctx, pause); err != nil {
			return err
		}
	}
}

// used returns what a share holds, with what this head has admitted. If a rank is slow, it goes by the last survey.
func (q *quotas) used(ctx context.Context, share ShareID) amount {
	ctx, cancel := context.WithTimeout(ctx, surveyLife)
	defer cancel()
	a := q.allowanceOf(share)
	_ = a.survey(ctx, q.ranks, share)
	return a.total()
}

func quotaOf(s *Share) amount { return amount{Bytes: s.Quota, Files: s.QuotaFiles} }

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

// growth returns the most that a write can add to a file's bytes.
func growth(a *Attr, span Range) amount {
	within := span.Intersect(Range{Length: a.Size}).Length
	holes := a.Size - min(a.Used, a.Size)
	return amount{Bytes: span.Length - within + min(within, holes)}
}
