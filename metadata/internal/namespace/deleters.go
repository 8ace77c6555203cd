package namespace

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// viaDeleterOf reports whether the call comes through an open that may delete n from dir. That
// right is the directory's to give, so it does not reach the file's names in any other.
func (b *Batch) viaDeleterOf(n, dir *inode) bool {
	if !b.viaOpenOf(n) {
		return false
	}
	if b.ledger.Format() < wire.Format2 {
		return true // Only the head checks.
	}
	o := b.claims(n).Open(b.request.Via.Open)
	return o != nil && o.MayDelete() && o.Name.Dir == dir.Inode
}

// renameClaims has n's opens and pending deletes follow one of its names. An empty to means that it is gone.
func (b *Batch) renameClaims(n *inode, from, to claim.Name) {
	if !n.Claims.Has(claim.Any) {
		return
	}
	b.editClaims(n, func(t *claim.Table) {
		t.Rename(from, to)
		if to.Dir != 0 && to.Dir != from.Dir && b.ledger.Format() >= wire.Format2 {
			b.reauthorize(t, n, to)
		}
	})
}

// reauthorize checks those who could delete n against the directory that its name has moved to.
func (b *Batch) reauthorize(t *claim.Table, n *inode, name claim.Name) {
	dir, errno := b.find(name.Dir)
	var mover claim.Number
	if b.viaOpenOf(n) {
		mover = b.request.Via.Open
	}
	t.Reauthorize(name, mover, func(user claim.Credential) bool {
		cred, known := metadata.CredOf(user)
		return errno == 0 && known && dir.MayDelete(&cred, &n.Attr)
	})
}

// deleteIsDue reports whether a name of n is doomed, and its last open has closed.
func (b *Batch) deleteIsDue(n *inode, name claim.Name) bool {
	return n.Claims.Has(claim.Doomed) && slices.Contains(b.claims(n).Due(n.Links), name)
}
