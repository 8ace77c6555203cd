package smb

import (
	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/claim"
)

const capDirectoryLeasing = 1 << 5

// leasesDirectories reports whether every head and rank breaks a directory's leases. Those of format 1 would not.
func leasesDirectories(state *coordination.State) bool { return state.Format() >= wire.Format2 }

// directoryLeasing returns the capability for a client of SMB 3 (MS-SMB2, section 3.3.5.4), or zero.
func (c *conn) directoryLeasing(client clientOffer) uint32 {
	return packet.If(leasesDirectories(c.server.cluster.State()), client.capabilities&capDirectoryLeasing)
}

// wantedDirectoryLease is wantedLease for a directory, which has no oplocks and no writes to cache (MS-SMB2, section 3.3.5.9.11).
func (c *createCall) wantedDirectoryLease() claim.Lease {
	if !c.lease.v2 || !leasesDirectories(c.state) {
		return claim.Lease{}
	}
	l := c.wantedLease(false)
	l.Directory = true
	l.State &^= claim.CacheWrites
	return l
}

// parentKey returns the client's lease on the directory in which it opens a file, if it names one.
func (c *createCall) parentKey() claim.ParentKey {
	if !c.lease.v2 || c.lease.flags&leaseHasParent == 0 || !leasesDirectories(c.state) {
		return ""
	}
	return claim.ParentKey(c.lease.parent[:])
}

// watchListing sees that changes will break the lease that a directory's open is about to be shown.
func (c *createCall) watchListing(o *open) {
	s := c.server
	name := leaseName(o.user, o.data.Lease.Key)
	s.mu.Lock()
	use := s.byLeaseKey[name]
	needless := use == nil || use.listing != nil && use.listing.Watched()
	s.mu.Unlock()
	if needless {
		return
	}
	listing := s.fs.WatchListing(c.ctx, o.data)
	if c.durable.reconnects { // Nothing watched it while it was parked.
		listing.Expire()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byLeaseKey[name] != use || use.listing != nil && use.listing.Watched() {
		listing.Stop() // The lease has ended meanwhile, or another of its opens was quicker.
		return
	}
	use.listing = listing
}
