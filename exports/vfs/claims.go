package vfs

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	// maxPolls bounds the lock tables that a head waits on at once. More would hold up its other requests.
	maxPolls = 1024
	// The pause between the tries of a claim that breaks leases grows from one of these to the other.
	minBreakPause = 100 * time.Microsecond
	maxBreakPause = 100 * time.Millisecond
)

// Claim carries out an action on a lock table. It breaks the leases and outlasts the
// dead heads that are in its way, and fails with a claim.Refusal for anything else.
func (fs *FS) Claim(ctx context.Context, who *Caller, ino Inode, action claim.Action) (*Reply, error) {
	return fs.claims.apply(ctx, who, ino, action)
}

// AwaitLock is Claim, but waits for as long as a lock is in the way.
func (fs *FS) AwaitLock(ctx context.Context, who *Caller, ino Inode, action claim.Action) error {
	return fs.claims.awaitLock(ctx, who, ino, action)
}

// peers tells which other heads are alive.
type peers interface {
	pauser
	Hears(id.Node) bool
}

// claims changes the lock tables at the ranks, and deals with the opens, leases and locks that
// stand in a call's way. It owns the waits for tables to change, and file.claims. It has no mutex
// but each file's.
type claims struct {
	life      *lifetime
	peers     peers
	ranks     *ranks
	files     *fileTable
	handles   *handleTable
	writeBack *writeBack
	commands  *commands
	notifier  *notifier

	waits singleflight.Group // by inode and serial
	polls *semaphore.Weighted
}

func newClaims(
	life *lifetime, peers peers, ranks *ranks, files *fileTable, handles *handleTable,
	writeBack *writeBack, commands *commands, notifier *notifier,
) *claims {
	return &claims{
		life:      life,
		peers:     peers,
		ranks:     ranks,
		files:     files,
		handles:   handles,
		writeBack: writeBack,
		commands:  commands,
		notifier:  notifier,
		polls:     semaphore.NewWeighted(maxPolls),
	}
}

// apply is FS.Claim.
func (c *claims) apply(ctx context.Context, who *Caller, ino Inode, action claim.Action) (*Reply, error) {
	call := who.Call
	if _, clearsWay := action.(*claim.Contend); clearsWay {
		call = "" // The ID belongs to the command that will follow.
	}
	var vetted claim.Holder // a holder in the way that is known to be alive, or has been fenced
	var pause time.Duration
	began := time.Now()
	for {
		reply, err := c.send(ctx, call, &metadata.Claim{Inode: ino, Action: action, Insists: call != "", Vetted: vetted})
		if err != nil {
			return reply, err
		}
		out := &reply.Outcome
		if out.Refusal == claim.ErrBreaking {
			who.noteWait()
			if opening, is := action.(*claim.Opening); is {
				opening.Waited = true
			}
		}
		c.sendBreaks(ctx, ino, out.Breaks)
		removed := c.removeDue(reply, who.ParentLease)
		switch {
		case out.Refusal == 0:
			return reply, nil
		case removed && out.Refusal == claim.ErrDoomed:
			return reply, ErrStale
		case c.silent(out.Blocker) && out.Blocker != vetted:
			// An empty break is either answered, or gets the holder fenced.
			vetted = out.Blocker
			err = c.sendBreak(ctx, ino, claim.Break{Holder: vetted})
		case !out.Refusal.Passing():
			if call == "" || reply.Replayed || out.Blocker == vetted {
				return reply, out.Refusal
			}
			// Once more, so that the rank remembers the refusal. Otherwise a late copy of the call could succeed.
			vetted = out.Blocker
		case who.Patience > 0 && time.Since(began) > who.Patience:
			err = ErrDelayed
		case len(out.Breaks) > 0:
			err = c.peers.Pause(ctx, pause)
		default:
			_, err = c.awaitChange(ctx, ino, reply.Node.After.Claims.Serial)
		}
		if err != nil {
			return reply, err
		}
		pause = min(2*pause+minBreakPause, maxBreakPause)
	}
}

// applyOnce sends an action that nothing can stand in the way of.
func (c *claims) applyOnce(ctx context.Context, ino Inode, action claim.Action) error {
	_, err := c.send(ctx, "", &metadata.Claim{Inode: ino, Action: action})
	return err
}

// send sends an action. One that could forbid writes follows those that any head has buffered.
// Once sent it outlasts ctx, because giving up would leave the outcome unknown.
func (c *claims) send(ctx context.Context, call CallID, op *metadata.Claim) (*Reply, error) {
	f := c.files.pin(op.Inode)
	defer c.files.unpin(f)
	command := func() (*Reply, error) {
		reply, err := c.ranks.meta.Do(c.life.lasting, metadata.Request{Call: call, Op: op})
		if err != nil {
			return reply, err
		}
		f.mu.Lock()
		f.update(&reply.Node.After)
		f.mu.Unlock()
		c.notifier.announce(op, reply)
		return reply, nil
	}
	if !claim.Restricts(op.Action) {
		return command()
	}
	return c.ranks.recalling(ctx, func() (*Reply, error) { return c.writeBack.exclusively(ctx, f, command) })
}

// awaitLock is FS.AwaitLock.
func (c *claims) awaitLock(ctx context.Context, who *Caller, ino Inode, action claim.Action) error {
	for {
		reply, err := c.apply(ctx, who, ino, action)
		if !errors.Is(err, claim.ErrLocked) {
			return err
		}
		who.noteWait()
		for {
			changed, err := c.awaitChange(ctx, ino, reply.Node.After.Claims.Serial)
			if err != nil {
				return err
			}
			if changed || c.silent(reply.Outcome.Blocker) {
				break
			}
		}
	}
}

// silent reports whether a claim's head has stopped answering.
func (c *claims) silent(h claim.Holder) bool { return h.Head != 0 && !c.peers.Hears(h.Head) }

// awaitChange waits a while for a table to change. All who wait for the same change share one request.
func (c *claims) awaitChange(ctx context.Context, ino Inode, serial uint64) (changed bool, err error) {
	answer := c.waits.DoChan(fmt.Sprint(ino, serial), func() (any, error) { return c.poll(ino, serial) })
	select {
	case result := <-answer:
		return result.Val.(bool), result.Err
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// poll has the rank wait for a table to change. With too many polls out, it pauses and assumes a change.
func (c *claims) poll(ino Inode, serial uint64) (changed bool, err error) {
	if !c.polls.TryAcquire(1) {
		_ = c.peers.Pause(c.life.lasting, time.Second)
		return true, nil
	}
	defer c.polls.Release(1)
	reply, err := c.ranks.query(c.life.lasting, Cred{}, &metadata.AwaitClaims{Inode: ino, Serial: serial})
	return reply.Node.After.Claims.Serial != serial, err
}
