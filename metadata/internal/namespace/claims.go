package namespace

import (
	"bytes"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// claimsPage bounds the bytes of the tables in one listing.
const claimsPage = 1 << 20

func (r *reader) claims(n *inode) *claim.Table {
	t := new(claim.Table)
	if n.Claims.Has(claim.Any) && !r.load(r.keys.part(n.Inode, claimsPart), t) {
		r.fail(errInconsistent)
	}
	return t
}

// editClaims changes n's lock table, and reports whether n must now be saved.
func (b *Batch) editClaims(n *inode, edit func(*claim.Table)) (changed bool) {
	t := b.claims(n)
	before := wire.Append(nil, t)
	edit(t)
	after := wire.Append(make([]byte, 0, len(before)+128), t)
	if bytes.Equal(before, after) {
		return false
	}
	n.Claims = claim.Summary{Serial: n.Claims.Serial + 1, Kinds: t.Kinds()}
	k := b.keys.part(n.Inode, claimsPart)
	if len(after) > 0 {
		b.out.putBytes(k, after)
	} else {
		b.out.remove(k)
	}
	if n.Claimed != n.Claims.Has(claim.Any) {
		b.classify(n)
	}
	return true
}

func (r *reader) world(now metadata.Time, caller metadata.Grant, n *inode) claim.World {
	return claim.World{
		Now:    claim.Instant(now.Std().UnixMilli()),
		Caller: claim.Holder{Head: caller.Head, Epoch: caller.Epoch.Incarnation()},
		Serial: n.Claims.Serial + 1,
		Links:  n.Links,
		Format: r.ledger.Format(),
		Runs:   func(h claim.Holder) bool { return r.heads[h.Head].Runs(h.Epoch) },
	}
}

func (b *Batch) applyClaim(n *inode, action claim.Action) (changed bool) {
	return b.editClaims(n, func(t *claim.Table) {
		b.reply.Outcome = t.Apply(b.world(b.now, b.request.From, n), action)
	})
}

func (b *Batch) claim(op *metadata.Claim) metadata.Errno {
	n, errno := b.find(op.Inode)
	if errno != 0 {
		return errno
	}
	// The head with the grant checks its writes against the table as it last saw it, so it must be recalled first.
	if claim.Restricts(op.Action) && b.grantConflicts(n) {
		return metadata.ErrGranted
	}
	b.reply.Node.After = n.Attr
	if b.applyClaim(n, op.Action) {
		b.save(n, &b.reply.Node)
	}
	return 0
}

// claimConflicts reports whether another client's claim on n is in the caller's way, and names n in the reply if so.
func (b *Batch) claimConflicts(n *inode, intent claim.Intent) bool {
	if n == nil {
		return false
	}
	c := b.request.Via.Contention(n.Inode, intent)
	if !c.Minds(n.Claims) || c.Clear(b.claims(n)) {
		return false
	}
	b.reply.Node = metadata.Change{After: n.Attr}
	b.reply.Intent = intent
	return true
}

func (r *reader) getClaims(op *metadata.GetClaims, reply *metadata.Reply) metadata.Errno {
	n, errno := r.find(op.Inode)
	if errno == 0 {
		reply.Node.After = n.Attr
		reply.Claimed = []metadata.Claimed{{Inode: n.Inode, Table: *r.claims(n)}}
	}
	return errno
}

func (r *reader) listClaims(op *metadata.ListClaims, reply *metadata.Reply) {
	if r.ledger.Claimed == 0 {
		return
	}
	size := 0
	r.scan(r.keys.about(claimedTable, op.After+1), r.keys.table(claimedTable+1), func(k key, _ []byte) bool {
		ino := id.Inode(k.lastNumber())
		value, found := r.value(r.keys.part(ino, claimsPart))
		if found && r.own(ino) != nil {
			reply.Claimed = append(reply.Claimed, metadata.Claimed{Inode: ino})
			size += len(value)
			r.decode(value, &reply.Claimed[len(reply.Claimed)-1].Table)
		}
		reply.More = size >= claimsPage
		return !reply.More
	})
}

// NeedsTidying reports whether a table has something that has expired, lost its head or is due to be removed.
func (m *Machine) NeedsTidying(t *claim.Table, now time.Time) bool {
	r := reader{state: m.latest().state}
	before := wire.Append(nil, t)
	out := t.Apply(r.world(metadata.TimeOf(now), metadata.Grant{}, &inode{}), &claim.Tidy{})
	return out.Bury != claim.Name{} || !bytes.Equal(before, wire.Append(nil, t))
}
