package vfs

import (
	"context"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// commands sends the commands of clients, and tells the other parts what those have changed. It has no state.
//
// It returns ErrGranted and ErrClaimed as they come; claims.uncontested deals with those.
type commands struct {
	life      *lifetime
	meta      *metadata.Client
	space     *diskSpace
	files     *fileTable
	writeBack *writeBack
	notifier  *notifier
}

func newCommands(
	life *lifetime, meta *metadata.Client, space *diskSpace,
	files *fileTable, writeBack *writeBack, notifier *notifier,
) *commands {
	return &commands{
		life:      life,
		meta:      meta,
		space:     space,
		files:     files,
		writeBack: writeBack,
		notifier:  notifier,
	}
}

// send sends a command under an epoch that the caller holds, or under the current one if that is zero.
func (c *commands) send(ctx context.Context, who *Caller, held id.Epoch, op metadata.Op) (*Reply, error) {
	if who.ReadOnly {
		return new(Reply), ErrReadOnly
	}
	if err := who.Via.check(); err != nil {
		return new(Reply), err
	}
	if who.Lasting {
		ctx = c.life.lasting
	}
	var reply *Reply
	err := c.space.whileReclaiming(ctx, func(patient bool) (err error) {
		reply, err = c.meta.Do(ctx, metadata.Request{
			From:        metadata.Grant{Epoch: held},
			Call:        who.Call,
			Cred:        who.Cred,
			Op:          op,
			Via:         who.Via.via(),
			Disposal:    metadata.Disposal{Hold: who.Hold},
			Patient:     patient,
			ParentLease: who.parentLease(op),
		})
		return err
	})
	if err != nil {
		return reply, err
	}
	// A new file is left out, or it would count as touched and its grant would be declined.
	_, creating := op.(*Create)
	if !creating || reply.Node.Before != (Stamp{}) {
		c.observe(&reply.Node.After, reply.Node.Before.Size)
		c.observe(&reply.Replaced, 0)
	}
	c.notifier.announceFrom(originOf(who.Via), op, reply)
	return reply, nil
}

// sendAfterWrites sends a command between a pinned file's earlier writes and its later ones.
func (c *commands) sendAfterWrites(ctx context.Context, who *Caller, f *file, op metadata.Op) (*Reply, error) {
	return c.writeBack.exclusively(ctx, f, func() (*Reply, error) { return c.send(ctx, who, 0, op) })
}

// observe takes in the attributes of an inode that a command has changed.
func (c *commands) observe(a *Attr, oldSize uint64) {
	if a.Type != Regular {
		return
	}
	if a.Links == 0 || a.Size < oldSize {
		c.space.noteFreed()
	}
	f := c.files.findChanged(a.Inode)
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.update(a)
	if a.Links == 0 {
		c.writeBack.seal(f) // The flush of a file that has gone discards its batch.
	}
}
