package smb

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/claim"
)

// onBreak takes a break from the rank. The same one may come more than once.
func (o *open) onBreak(b claim.Break) {
	o.mu.Lock()
	fresh := b.Evicted || b.Lease.Serial != o.lease.Serial || !o.lease.Breaking || !o.replied
	if !b.Evicted {
		o.lease = b.Lease
	}
	if !o.replied {
		o.heldBreaks = []claim.Break{b}
		fresh = false
	}
	o.mu.Unlock()
	if fresh {
		o.sendBreak(b)
	}
}

// releaseBreaks sends the breaks that came before the client knew of the open.
func (o *open) releaseBreaks() {
	o.mu.Lock()
	breaks := o.heldBreaks
	o.replied = true
	o.heldBreaks = nil
	o.mu.Unlock()
	for _, b := range breaks {
		o.sendBreak(b)
	}
}

// sendBreak tells the client of a break (MS-SMB2, section 2.2.23). A client that
// cannot take it loses its connection, and its lease with that.
func (o *open) sendBreak(b claim.Break) {
	s := o.tree.session.server
	l := b.Lease
	if b.Evicted {
		s.workers.Run(o.evict)
		return
	}
	w := packet.Writer{Bytes: make([]byte, packet.HeaderSize)}
	h := packet.Header{
		Command: packet.OplockBreak,
		Flags:   packet.Response,
		Message: math.MaxUint64,
		Session: packet.If(l.Oplock, o.tree.session.id),
	}
	h.Put(w.Bytes)
	if l.Oplock {
		w.U16(24, uint16(levelOf(l.Asked)), 0, 0)
		w.FileID(o.id)
	} else {
		w.U16(44, packet.If(l.Counted, l.Epoch))
		w.U32(packet.If[uint32](l.State != claim.CacheReads, breakNeedsAnswer))
		w.Raw([]byte(l.Key[16:]))
		w.U32(uint32(l.State), uint32(l.Asked), 0, 0, 0)
	}
	if c := o.breakConn(); c != nil {
		c.sendSoon(w.Bytes)
	}
}

// evict ends an open that its rank has closed already. A client finds that out when it next uses
// the open, which one that caches a listing might never do.
func (o *open) evict() {
	if !o.detach() {
		return
	}
	o.mu.Lock()
	l := o.lease
	o.mu.Unlock()
	if l.Directory && l.State != 0 {
		l.Epoch++
		l.Asked = 0
		o.sendBreak(claim.Break{Lease: l})
	}
	_ = o.release(false)
}

// breakConn returns the oldest connection that can take the open's breaks.
func (o *open) breakConn() (oldest *conn) {
	sessions := []*session{o.tree.session}
	if !o.data.Lease.Oplock { // A lease belongs to the client, so any of its sessions will do.
		sessions = slices.DeleteFunc(o.tree.session.server.allSessions(), func(s *session) bool {
			return s != o.tree.session && (s.firstConn.client.guid != o.Client || s.firstUser != o.user || !s.hasKey)
		})
	}
	for _, s := range sessions {
		s.mu.Lock()
		for _, ch := range s.channels {
			if c := ch.conn; c.ctx.Err() == nil && (oldest == nil || c.began.Before(oldest.began)) {
				oldest = c
			}
		}
		s.mu.Unlock()
	}
	return oldest
}

// sendSoon waits at most a second for a message to go, so that a client that has stopped
// reading does not hold up the one that caused the break.
func (c *conn) sendSoon(message []byte) {
	sent := make(chan struct{})
	c.server.workers.Run(func() {
		c.send(nil, message)
		close(sent)
	})
	select {
	case <-sent:
	case <-time.After(time.Second):
	}
}

func (r *request) acknowledgeBreak() error {
	const oplockAnswerSize = 24
	r.in.At -= 2 // Its size tells an oplock's acknowledgement from a lease's.
	if r.in.U16() != oplockAnswerSize {
		return r.acknowledgeLease()
	}
	level := oplockLevel(r.in.U8())
	r.in.Skip(1) // Reserved
	r.in.Skip(4) // Reserved2
	id := r.in.FileID()
	o, err := r.findFile(id)
	switch {
	case err != nil:
		return err
	case level != oplockNone && level != oplockShared:
		return packet.InvalidParameter
	case !o.data.Lease.Oplock:
		return packet.InvalidOplockProtocol
	}
	answer := &claim.Acknowledge{Lease: o.data.Lease.Key, State: oplockStates[level]}
	_, err = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, answer)
	if errors.Is(err, claim.ErrKeepsTooMuch) {
		answer.State = 0
		level = oplockNone
		_, err = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, answer)
	}
	if errors.Is(err, claim.ErrNotBreaking) {
		return packet.InvalidOplockProtocol
	}
	r.out.U16(oplockAnswerSize, uint16(level), 0, 0)
	r.out.FileID(o.id)
	return err
}

func (r *request) acknowledgeLease() error {
	const leaseAnswerSize = 36
	r.in.Skip(6)
	name := r.in.GUID()
	state := r.in.U32()
	r.in.Skip(8)
	if r.in.Bad || state > 7 {
		return packet.InvalidParameter
	}
	key := claim.Key(slices.Concat(r.conn.client.guid[:], name[:]))
	ino := r.leasedFile(key)
	if ino == 0 {
		return packet.NameNotFound
	}
	_, err := r.server.fs.Claim(r.ctx, &r.who, ino, &claim.Acknowledge{Lease: key, State: claim.Caching(state)})
	r.out.U32(leaseAnswerSize, 0)
	r.out.Raw(name[:])
	r.out.U32(state, 0, 0)
	return err
}
