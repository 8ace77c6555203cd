package namespace

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// forward says where an inode went. Every rank that has owned an inode keeps
// one until it is destroyed, so the chain from the rank that minted it is whole.
type forward struct{ To id.Rank }

func (f *forward) Fields(c *wire.Codec) { wire.Uint(c, 1, &f.To) }

// custody is a rank's relation to the records that it has of an inode.
type custody uint8

const (
	unhindered custody = iota // they are its own, if it has any
	onLoan                    // they are its own, but another rank's transaction may be about to change them
	frozen                    // they are its own, but must not change while a migration copies the last of them
	withPeer                  // the other rank of the migration has the true ones
	refused                   // they are what is left of an arrival that failed
)

func (r *reader) custody(ino id.Inode) custody {
	if r.lent[ino] {
		return onLoan
	}
	m := &r.ledger.Migration
	c := custodyOfMarked[m.Phase]
	if c == unhindered || !r.has(r.keys.mark(m, ino)) {
		return unhindered
	}
	return c
}

// own returns an inode of this rank, even if it is on loan or frozen, or nil.
func (r *reader) own(ino id.Inode) *inode {
	if c := r.custody(ino); c == withPeer || c == refused {
		return nil
	}
	return r.stored(ino)
}

// stored returns a copy of this rank's record of an inode, without its grant if that is void.
func (r *reader) stored(ino id.Inode) *inode {
	n, changed := r.changed[ino]
	if !changed && !r.loadInode(ino, &n) {
		return nil
	}
	if n.Links == 0 {
		return nil // This batch has destroyed it.
	}
	if !r.grantValid(n.Grant) {
		n.Grant = metadata.Grant{}
	}
	if r.masksACLs(&n) {
		n.reviseMode()
	}
	n.charged = n.charge()
	return &n
}

// nextHop returns the next rank to ask about an inode that this one does not own.
func (r *reader) nextHop(ino id.Inode) (next id.Rank, known bool) {
	if r.custody(ino) == withPeer {
		return r.ledger.Migration.Peer(r.keys.rank), true
	}
	var f forward
	known = r.load(r.keys.about(forwardTable, ino), &f)
	return f.To, known
}

// find returns an inode that may be used now. It fails with ErrStale if this
// rank does not have it, wherever else it may be.
func (r *reader) find(ino id.Inode) (*inode, metadata.Errno) {
	n, errno := r.findEvenTrashed(ino)
	if errno == 0 && n.trashed() {
		return nil, metadata.ErrStale
	}
	return n, errno
}

// findEvenTrashed is find for an inode that may be in the trash.
func (r *reader) findEvenTrashed(ino id.Inode) (*inode, metadata.Errno) {
	if r.keys.borrowing.has(ino) {
		return r.keys.borrowing.inode(ino)
	}
	c := r.custody(ino)
	switch {
	case c == onLoan, c == frozen && r.changed != nil: // Queries may read a frozen inode.
		return nil, metadata.ErrBusy
	case c == withPeer, c == refused:
		return nil, metadata.ErrStale
	}
	if n := r.stored(ino); n != nil {
		return n, 0
	}
	return nil, metadata.ErrStale
}

// redirect turns the absence of a request's target into a forward, if there is one.
func (r *reader) redirect(target id.Inode, reply *metadata.Reply) {
	if reply.Errno != metadata.ErrStale || target == 0 || r.own(target) != nil {
		return
	}
	if next, known := r.nextHop(target); known {
		*reply = metadata.Reply{Errno: metadata.ErrMoved, Rank: next}
	}
}

// findOrBorrow is find for an inode that may be on any rank, and asks for a loan of one that is.
func (b *Batch) findOrBorrow(want metadata.Want) (*inode, metadata.Errno) {
	n, errno := b.find(want.Inode)
	if errno == metadata.ErrStale && want.Inode != 0 && !slices.Contains(b.request.Borrowed.Gone, want.Inode) {
		b.reply.Want = want
		return nil, metadata.ErrRemote
	}
	return n, errno
}

// findLinked is findOrBorrow for an inode that another record refers to, and so must exist.
func (b *Batch) findLinked(ino id.Inode) (*inode, metadata.Errno) {
	n, errno := b.findOrBorrow(metadata.Want{Inode: ino})
	if errno == metadata.ErrStale {
		errno = metadata.ErrIO
	}
	return n, errno
}

// attrIfHere returns the attributes of an inode that a query comes across. If it is on
// another rank or on loan, they hold only its number.
func (r *reader) attrIfHere(ino id.Inode) metadata.Attr {
	if n, errno := r.find(ino); errno == 0 {
		return n.Attr
	}
	return metadata.Attr{Inode: ino}
}

// maxTraced bounds the ancestors that one request walks for another rank.
const maxTraced = 256

func (r *reader) trace(op *metadata.Trace, reply *metadata.Reply) metadata.Errno {
	n, errno := r.find(op.Inode)
	for errno == 0 {
		reply.Entries = append(reply.Entries, metadata.Entry{Name: n.Name, Inode: n.Inode, Attr: n.Attr})
		parent := n.Parent
		if parent == n.Inode || parent == 0 {
			return 0
		}
		n, errno = r.find(parent)
		if errno != 0 || len(reply.Entries) == maxTraced {
			reply.Entries = append(reply.Entries, metadata.Entry{Inode: parent})
			reply.More = true
			return 0
		}
	}
	return errno
}
