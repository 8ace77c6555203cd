package smb

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

type oplockLevel uint8

const (
	oplockNone      oplockLevel = 0
	oplockShared    oplockLevel = 1
	oplockExclusive oplockLevel = 8
	oplockBatch     oplockLevel = 9
	oplockLease     oplockLevel = 0xff
)

var oplockStates = map[oplockLevel]claim.Caching{
	oplockShared:    claim.CacheReads,
	oplockExclusive: claim.CacheReads | claim.CacheWrites,
	oplockBatch:     claim.CacheReads | claim.CacheWrites | claim.CacheHandle,
}

func levelOf(state claim.Caching) oplockLevel {
	for level, caching := range oplockStates {
		if caching == state {
			return level
		}
	}
	return oplockNone
}

const (
	leaseSize, leaseV2Size = 32, 52

	leaseBreaking, leaseHasParent = 2, 4
	breakNeedsAnswer              = 1
)

// leaseRequest is the create context of MS-SMB2, sections 2.2.13.2.8 and 10.
type leaseRequest struct {
	given, v2   bool
	key, parent packet.GUID
	state       claim.Caching
	flags       uint32
	epoch       uint16
}

// leaseUse is the file that a lease key is for, and the opens here that share it.
type leaseUse struct {
	inode vfs.Inode
	opens []*open
}

func (c *createCall) parseLease() error {
	data, given := c.contexts["RqLs"]
	if !given || c.conn.Dialect == packet.SMB202 || c.oplock != oplockLease && c.contexts["DHnC"] == nil && c.contexts["DH2C"] == nil {
		return nil
	}
	if len(data) != leaseSize && len(data) != leaseV2Size {
		return packet.InvalidParameter
	}
	in := packet.Reader{Message: data}
	l := &c.lease
	l.given = true
	l.key = in.GUID()
	l.state = claim.Caching(in.U32() & 7)
	l.flags = in.U32()
	l.v2 = len(data) == leaseV2Size && c.conn.Dialect >= packet.SMB300
	if l.v2 {
		in.Skip(8)
		l.parent = in.GUID()
		l.epoch = in.U16()
	}
	return nil
}

func (c *createCall) leaseKey() claim.Key {
	return claim.Key(slices.Concat(c.conn.client.guid[:], c.lease.key[:]))
}

func leaseName(user identity, key claim.Key) clientKey {
	return clientKey{user, packet.GUID([]byte(key)), packet.GUID([]byte(key[16:]))}
}

// useLease needs s.mu.
func (s *Server) useLease(o *open, delta int) {
	if o.data == nil || o.data.Lease.Key == "" || o.data.Lease.Oplock {
		return
	}
	name := leaseName(o.user, o.data.Lease.Key)
	use := cmp.Or(s.byLeaseKey[name], &leaseUse{inode: o.data.Inode})
	s.byLeaseKey[name] = use
	if delta > 0 {
		use.opens = append(use.opens, o)
	} else if use.opens = slices.DeleteFunc(use.opens, func(other *open) bool { return other == o }); len(use.opens) == 0 {
		delete(s.byLeaseKey, name)
	}
}

// leasedFile returns the file of one of the client's leases, or zero.
func (r *request) leasedFile(key claim.Key) vfs.Inode {
	r.server.mu.Lock()
	defer r.server.mu.Unlock()
	return cmp.Or(r.server.byLeaseKey[leaseName(*r.session.user.Load(), key)], new(leaseUse)).inode
}

func (c *createCall) checkLeaseKey(ino vfs.Inode) error {
	if !c.lease.given {
		return nil
	}
	if other := c.leasedFile(c.leaseKey()); other != 0 && other != ino {
		return packet.InvalidParameter
	}
	return nil
}

// wantedLease gives no oplock to an open that only looks at a file.
func (c *createCall) wantedLease(looking bool) claim.Lease {
	if c.lease.given {
		return claim.Lease{Key: c.leaseKey(), Counted: c.lease.v2, Epoch: c.lease.epoch, State: c.lease.state}
	}
	return packet.If(oplockStates[c.oplock] != 0 && !looking, claim.Lease{Oplock: true, State: oplockStates[c.oplock]})
}

func (c *createCall) answerLease(o *open, contexts *contextList) oplockLevel {
	o.mu.Lock()
	l := o.lease
	o.mu.Unlock()
	if l.Key == "" || l.Oplock {
		return packet.If(!c.declined, levelOf(l.State))
	}
	contexts.add("RqLs", func(w *packet.Writer) {
		parent := packet.If(l.Counted, c.lease.flags&leaseHasParent)
		w.Raw([]byte(l.Key[16:]))
		w.U32(uint32(l.State), packet.If[uint32](l.Breaking, leaseBreaking)|parent, 0, 0)
		if l.Counted {
			key := packet.If(parent != 0, c.lease.parent)
			w.Raw(key[:])
			w.U16(l.Epoch, 0)
		}
	})
	return oplockLease
}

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

// sendBreak sends a break (section 2.2.23). A client that cannot take it loses its connection, and its lease with that.
func (o *open) sendBreak(b claim.Break) {
	s := o.tree.session.server
	l := b.Lease
	if b.Evicted {
		s.workers.Run(func() {
			if o.detach() {
				_ = o.release(false) // The rank has closed it already.
			}
		})
		return
	}
	w := packet.Writer{Bytes: make([]byte, packet.HeaderSize)}
	h := packet.Header{Command: packet.OplockBreak, Flags: packet.Response, Message: math.MaxUint64, Session: packet.If(l.Oplock, o.tree.session.id)}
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

// breakConn returns the oldest connection that can take the open's breaks.
func (o *open) breakConn() (oldest *conn) {
	sessions := []*session{o.tree.session}
	if !o.data.Lease.Oplock { // A lease is the whole client's.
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

// sendSoon does not let a client that has stopped reading hold up the one that caused the message.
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
	r.in.At -= 2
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
