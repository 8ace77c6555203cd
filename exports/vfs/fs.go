// Package vfs is the file system that every protocol serves. It joins the ranks
// and the object servers, gathers writes, and reads ahead.
//
// FS has no state of its own. It carries out each call with these parts, each of
// which uses only those that are listed after it:
//
//	opens       the handles that clients hold
//	reader      reads, with reading ahead and small files
//	claims      opens, leases and locks at the ranks, and breaking them
//	commands    sends a client's command, and tells the other parts what it changed
//	attributes  attributes that include buffered writes
//	grants      takes, keeps and gives up the right to buffer a file
//	writeBack   gathers writes into batches, and commits those
//	notifier    tells watches and leased listings of the changes made through any head
//	rewriter    joins the small extents of fragmented files
//	quotas      admits what a share's quota has room for
//	diskSpace   the cluster's free space, and waiting for more
//	fileTable   the files that are granted, buffered or in use
//	objects     names, places and stores objects
//	ranks       queries, and recalls of other heads' grants
//
// Invariants:
//   - Writes are buffered only under the file's grant, and every attribute that
//     leaves this package includes them.
//   - An object is durable before the command that refers to it is sent, and a
//     file's batches are committed in the order that they were written.
//   - If an acknowledged write is dropped, the write verifier changes first.
//   - Whatever could forbid a write recalls the grant first, so a head checks
//     its writes against the lock table as it last saw it.
//   - An error that is an Errno is definite. After any other, the operation
//     may have happened, and the client must be left to send it again.
//
// Locking, outermost first: Handle.writing, file.gate, fileTable.mu, file.mu. No gate
// is held while waiting for another head. Every other mutex is private to its part, which
// takes none of these while it holds that.
package vfs

import (
	"context"
	"errors"
	"log/slog"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/metadata"
)

// Config is what an FS runs on.
type Config struct {
	Meta        *metadata.Client
	Data        *dataplane.Client
	Mesh        *mesh.Mesh
	WriteBuffer int // bytes
	// Env is the mesh's if it is nil.
	Env *coordination.Env
	// Log is used only without Env.
	//
	// Deprecated: Set Env.
	Log *slog.Logger
}

func (c Config) env() *coordination.Env {
	env := c.Mesh.EnvOr(c.Env)
	if c.Env != nil || c.Log == nil {
		return env
	}
	withLog := *env
	withLog.Log = c.Log
	return &withLog
}

// FS is all the shares, as one head serves them. It is safe for concurrent use.
type FS struct {
	cluster *coordination.Cluster
	// awaitTouch returns once this head has the state that most of the cluster has.
	awaitTouch func(context.Context) error
	life       *lifetime
	ioErrors   *ioErrors

	opens     *opens
	reader    *reader
	claims    *claims
	commands  *commands
	attrs     *attributes
	grants    *grants
	writeBack *writeBack
	notifier  *notifier
	rewriter  *rewriter
	quotas    *quotas
	space     *diskSpace
	files     *fileTable
	ranks     *ranks
}

// New starts a head's background work. It attaches to the ranks when it can.
func New(c Config) *FS {
	env := c.env()
	cluster := c.Mesh.Cluster
	life := newLifetime()
	ioErrors := newIOErrors(env)
	budget := newBudget(env, c.WriteBuffer)
	handles := newHandleTable()

	ranks := newRanks(c.Meta, cluster, ioErrors)
	objects := newObjects(c.Data, c.Meta.Head(), cluster, ioErrors)
	files := newFileTable()
	space := newDiskSpace(c.Data, budget)
	quotas := newQuotas(cluster, ranks, c.Mesh)
	rewriter := newRewriter(env, ranks, objects, space)
	notifier := newNotifier(life, c.Mesh, c.Meta)
	writeBack := newWriteBack(env, life, c.Meta, objects, files, budget, quotas, func(from origin, op *metadata.Write, reply *Reply) {
		notifier.announceFrom(from, op, reply)
		rewriter.noteWrite(op, reply.Node.Before.Size)
	})
	grants := newGrants(env, life, ranks, files, writeBack)
	attrs := newAttributes(ranks, files, writeBack)
	commands := newCommands(life, c.Meta, space, files, writeBack, notifier)
	claims := newClaims(life, c.Mesh, ranks, files, handles, writeBack, commands, notifier)
	reader := newReader(env, life, ranks, objects, writeBack, attrs, claims, rewriter, ioErrors)

	fs := &FS{
		cluster:    cluster,
		awaitTouch: c.Mesh.AwaitTouch,
		life:       life,
		ioErrors:   ioErrors,
		opens:      newOpens(life, ranks, handles, writeBack, claims),
		reader:     reader,
		claims:     claims,
		commands:   commands,
		attrs:      attrs,
		grants:     grants,
		writeBack:  writeBack,
		notifier:   notifier,
		rewriter:   rewriter,
		quotas:     quotas,
		space:      space,
		files:      files,
		ranks:      ranks,
	}
	fs.startBackground()
	return fs
}

// Abandon ends the calls that would go on without their clients, for a head that is stopping.
func (fs *FS) Abandon() { fs.life.abandon() }

// Close commits all buffered writes, as far as ctx allows, and stops. No call
// may be in progress or follow.
func (fs *FS) Close(ctx context.Context) error {
	defer fs.life.stop()
	var losses []error
	fs.writeBack.flushAll()
	for _, f := range fs.files.all() {
		if err := fs.writeBack.drain(ctx, f); err != nil {
			return err
		}
		losses = append(losses, fs.writeBack.takeLoss(f))
		fs.grants.release(f)
	}
	fs.grants.returnAtClose(ctx)
	return errors.Join(losses...)
}

// Shares returns the shares as they are now.
func (fs *FS) Shares() *Shares { return fs.cluster.Shares() }

// Share returns the share of a handle. A head that has been away waits for news
// before it calls one stale.
func (fs *FS) Share(ctx context.Context, share ShareID) (*Share, error) {
	if found := fs.Shares().ByID(share); found != nil {
		return found, nil
	}
	if err := fs.awaitTouch(ctx); err != nil {
		return nil, err
	}
	if found := fs.Shares().ByID(share); found != nil {
		return found, nil
	}
	return nil, ErrStale
}
