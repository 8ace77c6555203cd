package vfs

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// grantLinger is how long a grant is kept for the next write.
	grantLinger = time.Second
	// returnInterval is how often the grants that have been released are returned to the ranks.
	returnInterval = 500 * time.Millisecond
)

// Recall serves a rank's recall, of a grant or of a client's lease.
func (fs *FS) Recall(ctx context.Context, op *metadata.Recall) error {
	if op.Break.Holder.Head != 0 {
		return fs.claims.receiveBreak(ctx, op.Inode, op.Break)
	}
	return fs.grants.serveRecall(ctx, op.Inode, op.To)
}

// fileGrant is this head's right to buffer a file. file.mu guards it.
type fileGrant struct {
	epoch   id.Epoch // held while it is not zero
	renewed time.Time
}

// release stops using the grant, which the next returnIdle gives back.
func (g *fileGrant) release(meta *metadata.Client) {
	if g.epoch != 0 {
		meta.Release(g.epoch)
		g.epoch = 0
	}
}

// replace moves the grant to an epoch, and takes over the caller's hold on that.
func (g *fileGrant) replace(meta *metadata.Client, held id.Epoch) {
	g.release(meta)
	*g = fileGrant{epoch: held, renewed: time.Now()}
}

// grantLost reports whether a write failed for want of a grant, and would succeed under a new one.
func grantLost(err error) bool {
	return errors.Is(err, metadata.ErrNoGrant) || errors.Is(err, metadata.ErrFenced)
}

// grants takes and gives up this head's grants, and renews the lease that they rest on.
// It owns file.grant, and has no mutex but each file's.
type grants struct {
	life      *lifetime
	meta      *metadata.Client
	ranks     *ranks
	files     *fileTable
	writeBack *writeBack
	log       *slog.Logger
}

func newGrants(env *coordination.Env, life *lifetime, ranks *ranks, files *fileTable, writeBack *writeBack) *grants {
	return &grants{
		life:      life,
		meta:      ranks.meta,
		ranks:     ranks,
		files:     files,
		writeBack: writeBack,
		log:       env.Log,
	}
}

// acquire gets the grant of a pinned file, from another head if it must.
func (g *grants) acquire(ctx context.Context, f *file) error {
	if err := g.ranks.ensureLease(ctx); err != nil {
		return err
	}
	_, err := g.ranks.recalling(ctx, func() (*Reply, error) { return g.tryAcquire(ctx, f) })
	return err
}

func (g *grants) tryAcquire(ctx context.Context, f *file) (*Reply, error) {
	f.gate.Lock()
	defer f.gate.Unlock()
	f.mu.Lock()
	granted := f.granted(g.meta)
	if f.committed.Links == 0 {
		f.committed.Version = 0 // It may be back from the trash.
	}
	f.mu.Unlock()
	if granted {
		return new(Reply), nil // Another write got it first.
	}
	// What was buffered under a lost grant must fail before a new one exists.
	if err := g.writeBack.drain(ctx, f); err != nil {
		return new(Reply), err
	}
	epoch := g.meta.Hold()
	reply, err := g.meta.Do(ctx, metadata.Request{
		From: metadata.Grant{Epoch: epoch},
		Op:   &metadata.Acquire{Inode: f.inode},
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	f.grant.replace(g.meta, epoch)
	if err != nil {
		f.grant.release(g.meta)
		return reply, err
	}
	f.update(&reply.Node.After)
	return reply, nil
}

// offer is the epoch under which a Create asks for its file's grant. Either accept succeeds, or
// decline must follow.
type offer struct {
	epoch id.Epoch
	since tick
}

func (g *grants) offer() offer {
	since := g.files.now()
	return offer{epoch: g.meta.Hold(), since: since}
}

// accept keeps the grant that came with a new file, unless another call has touched that.
func (g *grants) accept(o offer, created *Attr) bool {
	if created.Grant.Epoch != o.epoch {
		return false
	}
	f := &file{
		inode:     created.Inode,
		committed: *created,
		grant:     fileGrant{epoch: o.epoch, renewed: time.Now()},
	}
	return g.files.adopt(f, o.since)
}

func (g *grants) decline(o offer) { g.meta.Release(o.epoch) }

// serveRecall commits a file's writes, and hands its grant over unless to is zero.
func (g *grants) serveRecall(ctx context.Context, ino Inode, to metadata.Grant) error {
	f := g.files.pin(ino)
	defer g.files.unpin(f)
	if to.Head == 0 {
		return g.writeBack.drain(ctx, f)
	}
	_, err := g.writeBack.exclusively(ctx, f, func() (*Reply, error) {
		g.release(f)
		// Not under ctx: a HandOver that was given up on could land after the next Acquire.
		return g.ranks.do(g.life.ctx, &metadata.HandOver{Inode: ino, To: to})
	})
	if errors.Is(err, ErrStale) {
		return nil
	}
	return err
}

func (g *grants) release(f *file) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.grant.release(g.meta)
}

// releaseIfIdle releases the grant of a file that has not been written lately. It needs f.mu.
func (g *grants) releaseIfIdle(f *file, now time.Time) (idle bool) {
	if f.writes.buffered() || now.Sub(f.grant.renewed) < grantLinger {
		return false
	}
	f.grant.release(g.meta)
	return true
}

func (g *grants) returnIdle() {
	err := g.meta.ReturnIdle(g.life.ctx)
	if err != nil && g.life.ctx.Err() == nil {
		g.log.Warn("cannot return idle grants", "error", err)
	}
}

// returnAtClose is returnIdle for a head that should not wait long.
func (g *grants) returnAtClose(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, metadata.HeadLease/2)
	defer cancel()
	_ = g.meta.ReturnIdle(ctx) // Failing that, the next head that wants one fences this one.
}

func (g *grants) heartbeat() {
	err := g.meta.Renew(g.life.ctx)
	if err != nil && g.life.ctx.Err() == nil {
		g.log.Warn("cannot renew the head's lease", "error", err)
	}
}
