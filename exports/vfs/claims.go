package vfs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// claimOnce sends an action. It is never given up on, as that would leave the outcome unknown.
func (fs *FS) claimOnce(ctx context.Context, ino Inode, action claim.Action) (*Reply, error) {
	return fs.sendClaim(ctx, "", &metadata.Claim{Inode: ino, Action: action})
}

func (fs *FS) sendClaim(ctx context.Context, call CallID, op *metadata.Claim) (*Reply, error) {
	f := fs.files.pin(op.Inode)
	defer fs.files.unpin(f)
	send := func() (*Reply, error) {
		reply, err := fs.meta.Do(fs.lasting, metadata.Request{Call: call, Op: op})
		if err == nil {
			f.mu.Lock()
			f.learn(&reply.Node.After)
			f.mu.Unlock()
			fs.announce(op, reply)
		}
		return reply, err
	}
	if !claim.Restricts(op.Action) {
		return send()
	}
	return fs.uncontested(ctx, nil, func() (*Reply, error) { return fs.alone(ctx, f, send) })
}

// Claim carries out an action on a lock table. It breaks the leases and outlasts the
// dead heads that are in its way, and fails with a claim.Refusal for anything else.
func (fs *FS) Claim(ctx context.Context, who *Caller, ino Inode, action claim.Action) (*Reply, error) {
	var vetted claim.Holder
	call := who.Call
	if _, clearsWay := action.(*claim.Contend); clearsWay {
		call = "" // That names the command whose way it is.
	}
	for began, pause := time.Now(), time.Duration(0); ; pause = min(2*pause+100*time.Microsecond, 100*time.Millisecond) {
		reply, err := fs.sendClaim(ctx, call, &metadata.Claim{Inode: ino, Action: action, Insists: call != "", Vetted: vetted})
		if err != nil {
			return reply, err
		}
		out := &reply.Outcome
		if out.Refusal == claim.ErrBreaking {
			who.waits()
			if opening, is := action.(*claim.Opening); is {
				opening.Waited = true
			}
		}
		fs.passOn(ctx, ino, out.Breaks)
		buried := fs.bury(&reply.Node.After, out.Bury)
		switch {
		case out.Refusal == 0:
			return reply, nil
		case buried:
			return reply, ErrStale
		case fs.silent(out.Blocker) && out.Blocker != vetted:
			vetted = out.Blocker
			err = fs.tell(ctx, ino, claim.Break{Holder: vetted})
		case !out.Refusal.Passing():
			if call == "" || reply.Replayed || out.Blocker == vetted {
				return reply, out.Refusal
			}
			vetted = out.Blocker // The rank is to remember the refusal, or a late copy of the call could succeed.
		case who.Patience > 0 && time.Since(began) > who.Patience:
			err = ErrDelayed
		case len(out.Breaks) > 0:
			err = fs.mesh.Pause(ctx, pause)
		default:
			_, err = fs.awaitClaims(ctx, ino, reply.Node.After.Claims.Serial)
		}
		if err != nil {
			return reply, err
		}
	}
}

// AwaitLock is Claim, but waits for as long as a lock is in the way.
func (fs *FS) AwaitLock(ctx context.Context, who *Caller, ino Inode, action claim.Action) error {
	for {
		reply, err := fs.Claim(ctx, who, ino, action)
		if !errors.Is(err, claim.ErrLocked) {
			return err
		}
		who.waits()
		for changed := false; !changed; changed = changed || fs.silent(reply.Outcome.Blocker) {
			changed, err = fs.awaitClaims(ctx, ino, reply.Node.After.Claims.Serial)
			if err != nil {
				return err
			}
		}
	}
}

func (fs *FS) silent(h claim.Holder) bool { return h.Head != 0 && !fs.mesh.Hears(h.Head) }

// awaitClaims waits a while for a table to change. All who wait for the same change share one request.
func (fs *FS) awaitClaims(ctx context.Context, ino Inode, serial uint64) (changed bool, err error) {
	answer := fs.awaiting.DoChan(fmt.Sprint(ino, serial), func() (any, error) {
		if !fs.polls.TryAcquire(1) { // Too many would hold up this head's other requests.
			_ = fs.mesh.Pause(fs.lasting, time.Second)
			return true, nil
		}
		defer fs.polls.Release(1)
		reply, err := fs.query(fs.lasting, Cred{}, &metadata.AwaitClaims{Inode: ino, Serial: serial})
		return reply.Node.After.Claims.Serial != serial, err
	})
	select {
	case result := <-answer:
		return result.Val.(bool), result.Err
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// passOn leaves a break that it cannot deliver in the table, for the next try.
func (fs *FS) passOn(ctx context.Context, ino Inode, breaks []claim.Break) {
	var calls errgroup.Group
	calls.SetLimit(listingWidth)
	for _, b := range breaks {
		calls.Go(func() error { return fs.tell(ctx, ino, b) })
	}
	_ = calls.Wait()
}

// tell returns once a head has had a break, or has been fenced.
func (fs *FS) tell(ctx context.Context, ino Inode, b claim.Break) error {
	if b.Holder.Head == fs.meta.Head() && b.Holder.Epoch == fs.meta.Epoch().Incarnation() {
		return fs.hear(ctx, ino, b)
	}
	_, err := fs.meta.Do(ctx, metadata.Request{Op: &metadata.Recall{Inode: ino, Holder: metadata.Grant(b.Holder), Break: b}})
	return err
}

// hear passes a break to its handle. One that overtakes the reply to its open is sent again.
func (fs *FS) hear(ctx context.Context, ino Inode, b claim.Break) (err error) {
	h := fs.handles.find(ino, b.Open)
	if h == nil || h.Open.Holder != b.Holder {
		return nil
	}
	if b.Evicted {
		h.evicted.Store(true)
	}
	h.onBreak(b)
	if !b.Evicted {
		_, err = fs.claimOnce(ctx, ino, &claim.Told{Lease: b.Lease.Key, Serial: b.Lease.Serial})
	}
	if errors.Is(err, ErrStale) {
		return nil
	}
	return err
}

// bury removes a name whose last open has closed, if there is one. The right to was checked when it was doomed.
func (fs *FS) bury(a *Attr, name claim.Name) (gone bool) {
	if name == (claim.Name{}) {
		return false
	}
	_, err := fs.Remove(fs.lasting, &Caller{}, &Remove{Dir: name.Dir, Name: name.Name, IsDir: a.Type == Directory, Expect: a.Inode})
	if _, refused := errors.AsType[Errno](err); refused {
		_, _ = fs.claimOnce(fs.lasting, a.Inode, &claim.Doom{}) // Failing that, its rank does.
	}
	return err == nil
}

// Claims returns an inode's lock table.
func (fs *FS) Claims(ctx context.Context, ino Inode) (*claim.Table, Attr, error) {
	reply, err := fs.query(ctx, Cred{}, &metadata.GetClaims{Inode: ino})
	if err != nil {
		return nil, Attr{}, err
	}
	return &reply.Claimed[0].Table, reply.Node.After, nil
}

// AllClaims visits every lock table. It may miss one whose subtree moves meanwhile.
func (fs *FS) AllClaims(ctx context.Context, visit func(Inode, *claim.Table) error) error {
	for _, rank := range fs.mesh.Map().Ranks {
		for list, more := (metadata.ListClaims{Rank: rank.ID}), true; more; {
			page, err := fs.query(ctx, Cred{}, new(list))
			for i := 0; err == nil && i < len(page.Claimed); i++ {
				list.After = page.Claimed[i].Inode
				err = visit(list.After, &page.Claimed[i].Table)
			}
			more = page.More
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// Evict carries out an eviction on every file that it covers, and counts those.
func (fs *FS) Evict(ctx context.Context, eviction *claim.Evict) (files int, err error) {
	err = fs.AllClaims(ctx, func(ino Inode, t *claim.Table) error {
		if !slices.ContainsFunc(t.Locks, func(l claim.Lock) bool { return eviction.Covers(l.Owner) }) &&
			!slices.ContainsFunc(t.Opens, func(o claim.Open) bool { return eviction.Covers(o.Owner) }) {
			return nil
		}
		if _, err := fs.Claim(ctx, &Caller{}, ino, eviction); err == nil {
			files++
		}
		return ctx.Err()
	})
	return files, err
}

// clearWay deals with whatever in a file's table stands in a call's way, and reports whether anything did.
func (fs *FS) clearWay(ctx context.Context, who *Caller, a *Attr, intent claim.Intent, span metadata.Range) (contended bool, err error) {
	c := who.contention(a.Inode, intent, span)
	if !c.Minds(a.Claims) {
		return false, nil
	}
	table, attr, err := fs.Claims(ctx, a.Inode)
	if err != nil {
		return false, err
	}
	if f := fs.files.find(a.Inode); f != nil {
		f.mu.Lock()
		f.learn(&attr)
		f.claims, f.claimsSerial = table, attr.Claims.Serial
		f.mu.Unlock()
	}
	contended = !c.Clear(table)
	if contended {
		_, err = fs.Claim(ctx, who, a.Inode, c)
	}
	return contended, err
}

func (who *Caller) contention(ino Inode, intent claim.Intent, span metadata.Range) *claim.Contend {
	c := who.Via.via().Contention(ino, intent)
	c.Range = claim.Range(span)
	return c
}

func (who *Caller) waits() {
	if who.OnWait != nil {
		who.OnWait()
	}
}
