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
	kept     custody = iota // they are its own, if it has any
	onLoan                  // and may be about to change, by a decision elsewhere
	frozen                  // they are true, but may not change
	withPeer                // the other rank of the migration has the true ones
	void                    // they are what is left of an arrival that failed
)

func (r *reader) custody(ino id.Inode) custody {
	if r.lent[ino] {
		return onLoan
	}
	m := &r.ledger.Migration
	c := custodyOfMarked[m.Phase]
	if c == kept || !r.has(r.keys.mark(m, ino)) {
		return kept
	}
	return c
}

// own returns an inode of this rank whatever holds it back, or nil.
func (r *reader) own(ino id.Inode) *inode {
	if c := r.custody(ino); c == withPeer || c == void {
		return nil
	}
	return r.stored(ino)
}

// stored returns a copy of this rank's record of an inode, without its grant if that is void.
func (r *reader) stored(ino id.Inode) *inode {
	n, changed := r.changed[ino]
	if !changed && !r.loadInode(ino, &n) || n.Links == 0 {
		return nil
	}
	if !r.good(n.Grant) {
		n.Grant = metadata.Grant{}
	}
	n.charged = n.charge()
	return &n
}

// whereabouts returns the next rank to ask about an inode that this one does not own.
func (r *reader) whereabouts(ino id.Inode) (next id.Rank, known bool) {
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
	n, errno := r.present(ino)
	if errno == 0 && n.trashed() {
		return nil, metadata.ErrStale
	}
	return n, errno
}

// present is find for an inode that may be in the trash.
func (r *reader) present(ino id.Inode) (*inode, metadata.Errno) {
	if r.keys.borrowing.has(ino) {
		return r.keys.borrowing.inode(ino)
	}
	switch c := r.custody(ino); {
	case c == onLoan, c == frozen && r.changed != nil:
		return nil, metadata.ErrBusy
	case c == withPeer, c == void:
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
	if next, known := r.whereabouts(target); known {
		*reply = metadata.Reply{Errno: metadata.ErrMoved, Rank: next}
	}
}

// reach is find for an inode that may be on any rank, and asks for a loan of one that is.
func (b *Batch) reach(want metadata.Want) (*inode, metadata.Errno) {
	n, errno := b.find(want.Inode)
	if errno == metadata.ErrStale && want.Inode != 0 && !slices.Contains(b.request.Borrowed.Gone, want.Inode) {
		b.reply.Want = want
		return nil, metadata.ErrRemote
	}
	return n, errno
}

// linked is reach for an inode that another record refers to, and so must exist.
func (b *Batch) linked(ino id.Inode) (*inode, metadata.Errno) {
	n, errno := b.reach(metadata.Want{Inode: ino})
	if errno == metadata.ErrStale {
		errno = metadata.ErrIO
	}
	return n, errno
}

// glance returns the attributes of an inode that a query comes across. If they
// cannot be had here and now, they are only its number.
func (r *reader) glance(ino id.Inode) metadata.Attr {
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
			reply.Entries, reply.More = append(reply.Entries, metadata.Entry{Inode: parent}), true
			return 0
		}
	}
	return errno
}
