package smb

import (
	"cmp"
	"slices"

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
	// listing watches a leased directory. Server.mu guards it.
	listing *vfs.Listing
}

func (c *createCall) parseLease() error {
	data, given := c.contexts["RqLs"]
	if !given || c.conn.Dialect == packet.SMB202 {
		return nil
	}
	reconnects := c.contexts["DHnC"] != nil || c.contexts["DH2C"] != nil
	if c.oplock != oplockLease && !reconnects {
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

func (o *open) hasLease() bool {
	return o.data != nil && o.data.Lease.Key != "" && !o.data.Lease.Oplock
}

// addLeaseUse records that an open uses its lease key, if it has one. It needs s.mu.
func (s *Server) addLeaseUse(o *open) {
	if !o.hasLease() {
		return
	}
	name := leaseName(o.user, o.data.Lease.Key)
	use := cmp.Or(s.byLeaseKey[name], &leaseUse{inode: o.data.Inode})
	use.opens = append(use.opens, o)
	s.byLeaseKey[name] = use
}

// removeLeaseUse undoes addLeaseUse. It needs s.mu.
func (s *Server) removeLeaseUse(o *open) {
	if !o.hasLease() {
		return
	}
	name := leaseName(o.user, o.data.Lease.Key)
	use := s.byLeaseKey[name]
	if use == nil {
		return
	}
	use.opens = slices.DeleteFunc(use.opens, func(other *open) bool { return other == o })
	if len(use.opens) > 0 {
		return
	}
	delete(s.byLeaseKey, name)
	if use.listing != nil {
		use.listing.Stop()
	}
}

// leasedFile returns the file of one of the client's leases, or zero.
func (r *request) leasedFile(key claim.Key) vfs.Inode {
	r.server.mu.Lock()
	defer r.server.mu.Unlock()
	return cmp.Or(r.server.byLeaseKey[leaseName(*r.session.user.Load(), key)], new(leaseUse)).inode
}

// checkLeaseKey refuses a key that the client already uses for another file.
func (c *createCall) checkLeaseKey(ino vfs.Inode) error {
	if !c.lease.given {
		return nil
	}
	if other := c.leasedFile(c.leaseKey()); other != 0 && other != ino {
		return packet.InvalidParameter
	}
	return nil
}

// wantedLease returns the lease or the oplock that the client asks for. An open that only looks at attributes gets no oplock.
func (c *createCall) wantedLease(looking bool) claim.Lease {
	if c.lease.given {
		return claim.Lease{Key: c.leaseKey(), Counted: c.lease.v2, Epoch: c.lease.epoch, State: c.lease.state, Parent: c.parentKey()}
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
	if l.Directory && l.State != 0 {
		c.watchListing(o)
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
