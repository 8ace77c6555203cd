package smb

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata/claim"
)

func (c *createCall) createKey() clientKey {
	return clientKey{*c.session.user.Load(), c.conn.client.guid, c.durable.guid}
}

// replay answers a CREATE that has been carried out, here or on a head that has died (section 3.3.5.9.10).
// Otherwise it marks this one as being in progress, until forgetAttempt.
func (c *createCall) replay() (replayed bool, err error) {
	if c.durable.token() == "" {
		return false, nil
	}
	s := c.server
	again := c.header.Has(packet.Replay)
	s.mu.Lock()
	o, known := s.byCreateKey[c.createKey()]
	if !known {
		s.byCreateKey[c.createKey()] = nil
	}
	s.mu.Unlock()
	switch {
	case !known && again:
		replayed, err = c.resumeByToken()
		if replayed {
			c.forgetAttempt()
		}
		return replayed, err
	case !known:
		return false, nil
	case o == nil:
		return true, packet.FileNotAvailable
	case !again:
		return true, packet.DuplicateObjectID
	case o.used.Load(): // The client had the first reply, so this asks for another open.
		return false, nil
	}
	o.mu.Lock()
	held := o.lease
	o.mu.Unlock()
	if o.tree != c.tree || c.lease.given != (held.Key != "" && !held.Oplock) || c.lease.given && held.Key != c.leaseKey() {
		return true, packet.AccessDenied
	}
	return true, c.respondAgain(o)
}

func (c *createCall) respondAgain(o *open) error {
	if _, err := c.find(o.id); err != nil {
		return err
	}
	table, _, err := c.server.fs.Claims(c.ctx, o.data.Inode)
	if err != nil {
		return err
	}
	if l := table.Lease(o.data.Lease.Key); l != nil {
		o.mu.Lock()
		o.lease = *l
		o.mu.Unlock()
	}
	// The reply promises no more than this copy of the request asks for.
	c.declined = !c.lease.given && c.oplock == oplockNone
	attr, err := c.attrOf(o)
	c.respond(o, &attr, o.Access)
	return err
}

// resumeByToken looks among the file's claims for an open that this CREATE made on another head.
func (c *createCall) resumeByToken() (found bool, err error) {
	place, err := c.resolve()
	if err != nil || !place.Leaf().Attr.Claims.Has(claim.Any) {
		return false, nil //nolint:nilerr // The ordinary CREATE that follows reports it.
	}
	table, _, err := c.server.fs.Claims(c.ctx, place.Leaf().Inode)
	if err != nil {
		return true, err
	}
	i := slices.IndexFunc(table.Opens, func(o claim.Open) bool { return o.Token == c.durable.token() })
	if i < 0 {
		return false, nil
	}
	err = c.resume(place.Leaf().Inode, table, &table.Opens[i])
	if errors.Is(err, packet.NameNotFound) {
		return false, nil
	}
	return true, err
}

func (c *createCall) forgetAttempt() {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	key := c.createKey()
	if c.server.byCreateKey[key] == nil {
		delete(c.server.byCreateKey, key)
	}
}

// outliveChannel keeps a request going while its session has another channel, on which the client will replay it.
func (r *request) outliveChannel() (end func()) {
	bound := r.ctx
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(bound))
	stop := context.AfterFunc(bound, func() {
		for r.conn.ctx.Err() != nil && r.session.connected() {
			if err := chore.Sleep(ctx, 100*time.Millisecond); err != nil {
				break
			}
		}
		cancel(context.Cause(bound))
	})
	r.ctx = ctx
	return func() {
		r.ctx = bound
		stop()
		cancel(nil)
	}
}
