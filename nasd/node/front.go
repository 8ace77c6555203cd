package node

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/discovery"
)

const (
	// handOver is how long a floating address stays announced without a holder.
	handOver = 30 * time.Second
	// Another head is asked for its ports this often, and has this long to answer.
	portsLife, portsTimeout = 30 * time.Second, 500 * time.Millisecond
)

// frontFinder works out where the cluster's name leads on one link. It goes by the
// cluster's state, so that every head there gives the same answer. It belongs to one goroutine.
type frontFinder struct {
	node     *Node
	link     netip.Prefix
	lastHeld map[netip.Addr]time.Time

	// ports are those of the head asked, at the time askedAt.
	ports   admin.Ports
	asked   id.Node
	askedAt time.Time
}

func (f *frontFinder) find(ctx context.Context, state *coordination.State) (discovery.Front, admin.Ports) {
	var heads []*topology.Node
	for _, live := range state.Live {
		if n := state.Map.Node(live); n != nil && n.Roles.Has(topology.Head) && f.link.Contains(n.Address.Addr().WithZone("")) {
			heads = append(heads, n)
		}
	}
	self := f.node.mesh.Self
	front := discovery.Front{
		Head:    self,
		Address: f.node.address.Addr(),
		Shared:  slices.ContainsFunc(heads, func(n *topology.Node) bool { return n.ID != self }),
		Stale:   !f.node.mesh.InTouch(),
	}
	if heads != nil {
		front.Head = heads[0].ID
		front.Address = heads[0].Address.Addr()
	}
	front.Floating = f.floating(state)
	return front, f.portsOf(ctx, front.Head)
}

// floating returns the addresses that are being served: those in the link's network, or else those of its family.
func (f *frontFinder) floating(state *coordination.State) []netip.Addr {
	var onLink, routed []netip.Addr
	lastHeld := map[netip.Addr]time.Time{}
	for _, prefix := range state.Addresses {
		addr := prefix.Addr()
		lastHeld[addr] = f.lastHeld[addr]
		if _, held := state.Holders[addr]; held {
			lastHeld[addr] = time.Now()
		}
		switch {
		case time.Since(lastHeld[addr]) > handOver:
		case f.link.Contains(addr):
			onLink = append(onLink, addr)
		case addr.Is4() == f.link.Addr().Is4():
			routed = append(routed, addr)
		}
	}
	f.lastHeld = lastHeld
	if onLink != nil {
		return onLink
	}
	return routed
}

// portsOf takes a head that has yet to answer to have this node's ports.
func (f *frontFinder) portsOf(ctx context.Context, head id.Node) admin.Ports {
	if head != f.asked {
		f.ports = f.node.Ports()
		f.asked = head
		f.askedAt = time.Time{}
	}
	if head != f.node.mesh.Self && time.Since(f.askedAt) > portsLife {
		ctx, cancel := context.WithTimeout(ctx, portsTimeout)
		defer cancel()
		if ports, answered := f.node.admin.PortsOf(ctx, head); answered {
			f.ports = ports
			f.askedAt = time.Now()
		}
	}
	return f.ports
}
