package rank

import (
	"context"
	"errors"
	"time"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

const (
	choreInterval = 50 * time.Millisecond
	choreBackoff  = 2 * time.Second
	choreTimeout  = 30 * time.Second
	// spareInodes is how many files a rank can still create if etcd goes down.
	spareInodes  = 1 << 21
	garbageBatch = 1024
	trimBatch    = 16
)

// A chore takes one step of a leader's housekeeping, and reports whether another
// should follow at once. Every step is idempotent and is found from the rank's
// state, so a new leader carries on where the old one stopped.
type chore struct {
	name     string
	interval time.Duration
	step     func(*reign, context.Context) (more bool, err error)
}

// chores run apart, so that one that waits for etcd does not hold up the others.
var chores = []chore{
	{"draw inode numbers", choreInterval, (*reign).drawInodes},
	{"trim files", choreInterval, (*reign).trim},
	{"delete objects", choreInterval, (*reign).collect},
	{"delete streams", 5 * choreInterval, (*reign).discardStreams},
	{"expire the trash", time.Second, (*reign).expireTrash},
	{"release the files of fenced heads", time.Second, (*reign).releaseAbandoned},
	{"tidy the lock tables", tidyInterval, (*reign).tidyClaims},
	{"fence an absent head", time.Second, (*reign).fenceAbsent},
	{"learn of the heads", followInterval, (*reign).followCore},
	{"finish transactions", choreInterval, (*reign).finishTransactions},
	{"resolve loans", resolveInterval, (*reign).resolveLoans},
	{"clear up after a migration", choreInterval, (*reign).sweep},
	{"move strays", strayInterval, (*reign).sendStraysHome},
	{"drop forwards", time.Second, (*reign).deliverObituaries},
	{"publish split points", publishInterval, (*reign).publishSplits},
	{"balance", choreInterval, (*reign).balance},
}

func (h *hosted) repeat(ctx context.Context, c chore) {
	for pause, failing := time.Duration(0), false; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		g := h.reign()
		pause = c.interval
		if g == nil {
			continue
		}
		stepCtx, cancel := context.WithTimeout(g, choreTimeout)
		more, err := c.step(g, stepCtx)
		cancel()
		switch {
		case err == nil && more:
			pause = 0
		case err != nil && g.Err() == nil && !errors.Is(err, replica.ErrNotLeader):
			pause = choreBackoff
			if !failing {
				h.Log.Warn("cannot "+c.name+"; will try again", "rank", h.Rank, "error", err)
			}
		}
		failing = err != nil
	}
}

func (g *reign) drawInodes(ctx context.Context) (bool, error) {
	ledger := g.hosted.Machine.Ledger()
	spare, drawn := ledger.Spare()
	if spare >= spareInodes {
		return false, nil
	}
	numbers, err := g.mesh.Cluster.DrawInodes(ctx, g.hosted.Rank, drawn)
	if err != nil {
		return false, err
	}
	return true, g.propose(ctx, &metadata.AddInodes{Range: numbers})
}

func (g *reign) trim(ctx context.Context) (bool, error) {
	inodes, err := g.hosted.Machine.Trimming(trimBatch)
	for _, ino := range inodes {
		if err == nil {
			err = g.propose(ctx, &metadata.Trim{Inode: ino})
		}
	}
	return len(inodes) > 0, err
}

// collect deletes objects before it forgets them, so that a crash between the
// two repeats a deletion and never leaks one.
func (g *reign) collect(ctx context.Context) (bool, error) {
	objects, done, err := g.hosted.Machine.Garbage(garbageBatch)
	if err != nil || len(objects) == 0 {
		return false, err
	}
	if err := g.hosted.server.Objects.Delete(ctx, objects); err != nil {
		return false, err
	}
	return len(objects) == garbageBatch, g.propose(ctx, done)
}
