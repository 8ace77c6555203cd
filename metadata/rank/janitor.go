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

// janitor does a leader's housekeeping. Every step is idempotent and is found
// from the rank's state, so a new leader carries on where the old one stopped.
type janitor struct {
	Config
	replica *replica.Replica
}

// A chore takes one step, and reports whether another should follow at once.
type chore struct {
	name string
	step func(context.Context) (more bool, err error)
}

// chores run apart, so that one that waits for etcd does not hold up the others.
func (j *janitor) chores() []chore {
	return []chore{{"draw inode numbers", j.drawInodes}, {"trim files", j.trim}, {"delete objects", j.collect}}
}

func (j *janitor) repeat(ctx context.Context, c chore) {
	for pause := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if pause = choreInterval; !j.replica.Status().Serving {
			continue
		}
		stepCtx, cancel := context.WithTimeout(ctx, choreTimeout)
		more, err := c.step(stepCtx)
		cancel()
		switch {
		case err == nil && more:
			pause = 0
		case err != nil && ctx.Err() == nil && !errors.Is(err, replica.ErrNotLeader):
			j.Log.Warn("cannot "+c.name+"; will try again", "rank", j.replica.Rank, "error", err)
			pause = choreBackoff
		}
	}
}

func (j *janitor) propose(ctx context.Context, op metadata.Op) error {
	reply, err := j.replica.Do(ctx, &metadata.Request{Op: op})
	if err != nil {
		return err
	}
	return reply.Err()
}

func (j *janitor) drawInodes(ctx context.Context) (bool, error) {
	ledger := j.replica.Machine.Ledger()
	spare, drawn := ledger.Spare()
	if spare >= spareInodes {
		return false, nil
	}
	numbers, err := j.Inodes.DrawInodes(ctx, j.replica.Rank, drawn)
	if err != nil {
		return false, err
	}
	return true, j.propose(ctx, &metadata.AddInodes{Range: numbers})
}

func (j *janitor) trim(ctx context.Context) (bool, error) {
	inodes, err := j.replica.Machine.Trimming(trimBatch)
	for _, ino := range inodes {
		if err == nil {
			err = j.propose(ctx, &metadata.Trim{Inode: ino})
		}
	}
	return len(inodes) > 0, err
}

// collect deletes objects before it forgets them, so that a crash between the
// two repeats a deletion and never leaks one.
func (j *janitor) collect(ctx context.Context) (bool, error) {
	objects, done, err := j.replica.Machine.Garbage(garbageBatch)
	if err != nil || len(objects) == 0 {
		return false, err
	}
	if err := j.Objects.Delete(ctx, objects); err != nil {
		return false, err
	}
	return len(objects) == garbageBatch, j.propose(ctx, done)
}
