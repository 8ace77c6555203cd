package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// guest records which guest has been lent a node ID.
type guest struct {
	Ticket string
	Since  metadata.Time
}

func (g *guest) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &g.Ticket)
	wire.Nested(c, 2, &g.Since)
}

func (s keyspace) guest(node id.Node) key { return s.table(guestTable).number(uint64(node)) }

// enlist lends the first free ID. A guest that is only cut off may come back, so the ID of one that is
// fenced is taken only when there is no other.
func (b *Batch) enlist(op *metadata.Enlist) metadata.Errno {
	var chosen id.Node
	var oldest metadata.Time
	for node := id.FirstGuest; node < id.FirstGuest+id.MaxGuests; node++ {
		var g guest
		if !b.load(b.keys.guest(node), &g) || g.Ticket == op.Ticket {
			chosen = node
			break
		}
		if !b.heads[node].Attached && (chosen == 0 || g.Since.Before(oldest)) {
			chosen, oldest = node, g.Since
		}
	}
	if chosen == 0 {
		return metadata.ErrCrowded
	}
	b.out.put(b.keys.guest(chosen), &guest{op.Ticket, b.now})
	b.reply.Heads = []metadata.Standing{{Head: chosen}}
	return 0
}

// displaced reports whether a guest's ID is no longer its own.
func (b *Batch) displaced(node id.Node, ticket string) bool {
	var g guest
	return node.Guest() && (!b.load(b.keys.guest(node), &g) || g.Ticket != ticket)
}

func (b *Batch) leave() {
	b.fence(&metadata.Fence{Head: b.request.From})
	b.out.remove(b.keys.guest(b.request.From.Head))
}
