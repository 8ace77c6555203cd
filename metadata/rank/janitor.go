package rank

import (
	"context"
	"time"

	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
)

const (
	dutyInterval = 50 * time.Millisecond
	dutyBackoff  = 2 * time.Second
	dutyTimeout  = 30 * time.Second
	// spareInodes is how many files a rank can still create if etcd goes down.
	spareInodes  = 1 << 21
	garbageBatch = 1024
	trimBatch    = 16
)

// A duty is a chore that only a leader does. Every step is idempotent and is found
// from the rank's state, so a new leader carries on where the old one stopped.
type duty struct {
	name     string
	interval time.Duration
	step     func(*leader, context.Context) (more bool, err error)
}

// duties run apart, so that one that waits for etcd does not hold up the others.
var duties = []duty{
	{"draw inode numbers", dutyInterval, (*leader).drawInodes},
	{"trim files", dutyInterval, (*leader).trim},
	{"delete objects", dutyInterval, (*leader).deleteGarbage},
	{"delete streams", 5 * dutyInterval, (*leader).discardStreams},
	{"expire the trash", time.Second, (*leader).expireTrash},
	{"release the files of fenced heads", time.Second, (*leader).releaseAbandoned},
	{"tidy the lock tables", tidyInterval, (*leader).tidyClaims},
	{"fence an absent head", time.Second, (*leader).fenceAbsent},
	{"learn of the heads", followInterval, (*leader).followCore},
	{"finish transactions", dutyInterval, (*leader).finishTransactions},
	{"resolve loans", resolveInterval, (*leader).resolveLoans},
	{"clear up after a migration", dutyInterval, (*leader).cleanUpMigration},
	{"move strays", strayInterval, (*leader).moveStrays},
	{"drop forwards", time.Second, (*leader).dropStaleForwards},
	{"publish split points", publishInterval, (*leader).publishSplits},
	{"balance", dutyInterval, (*leader).balance},
	{"upgrade the rank", 5 * dutyInterval, (*leader).followFormat},
	{"compare the replicas", 5 * dutyInterval, (*leader).compareIfDue},
}

// repeat does a duty whenever the replica leads, until ctx ends.
func (h *hosted) repeat(ctx context.Context, d duty) {
	chore.Chore{
		Name:     d.name,
		Interval: d.interval,
		Step:     func(context.Context) (bool, error) { return h.stepIfLeading(d) },
		Backoff:  func(time.Duration) time.Duration { return dutyBackoff },
	}.Repeat(ctx, h.Env.Log.With("rank", h.Rank))
}

// stepIfLeading does not count the loss of the lead as a failure, since the duty passes to the successor.
func (h *hosted) stepIfLeading(d duty) (more bool, err error) {
	l := h.leader()
	if l == nil {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(l, dutyTimeout)
	defer cancel()
	more, err = d.step(l, ctx)
	if err != nil && l.deposed(err) {
		return false, nil
	}
	return more, err
}

func (l *leader) drawInodes(ctx context.Context) (bool, error) {
	ledger := l.hosted.Machine.Ledger()
	spare, drawn := ledger.Spare()
	if spare >= spareInodes {
		return false, nil
	}
	numbers, err := l.cluster.DrawInodes(ctx, l.hosted.Rank, drawn)
	if err != nil {
		return false, err
	}
	return true, l.propose(ctx, &metadata.AddInodes{Range: numbers})
}

// followFormat upgrades a rank that has no commands. Any entry does that, as each carries the cluster's format.
func (l *leader) followFormat(ctx context.Context) (bool, error) {
	if l.hosted.Machine.Format() >= l.cluster.State().Format() {
		return false, nil
	}
	return false, l.Barrier(ctx)
}

func (l *leader) trim(ctx context.Context) (bool, error) {
	inodes, err := l.hosted.Machine.Trimming(trimBatch)
	if err != nil {
		return false, err
	}
	for _, ino := range inodes {
		if err := l.propose(ctx, &metadata.Trim{Inode: ino}); err != nil {
			return false, err
		}
	}
	return len(inodes) > 0, nil
}

// deleteGarbage deletes objects before it forgets them, so that a crash between the
// two repeats a deletion and never leaks one.
func (l *leader) deleteGarbage(ctx context.Context) (bool, error) {
	objects, done, err := l.hosted.Machine.Garbage(garbageBatch)
	if err != nil || len(objects) == 0 {
		return false, err
	}
	if err := l.hosted.server.Objects.Delete(ctx, objects); err != nil {
		return false, err
	}
	return len(objects) == garbageBatch, l.propose(ctx, done)
}
