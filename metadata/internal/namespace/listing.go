package namespace

import (
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// outdateListing breaks the leases on a directory whose names are changing, in the same command, and
// leaves the breaks in the reply for the head to pass on. No directory has a lease before format 2.
func (b *Batch) outdateListing(dir *inode) {
	if !dir.Claims.Has(claim.Cached) {
		return
	}
	b.editClaims(dir, func(t *claim.Table) {
		world := b.world(b.now, b.request.From, dir)
		if b.keys.borrowing.has(dir.Inode) { // Only its own rank is sure to have heard of its holders.
			world.Runs = func(claim.Holder) bool { return true }
		}
		out := t.Apply(world, &claim.Outdate{Except: b.request.ParentLease})
		if len(out.Breaks) > 0 {
			b.reply.Outdated = append(b.reply.Outdated, metadata.Outdated{Dir: dir.Inode, Breaks: out.Breaks})
		}
	})
}
