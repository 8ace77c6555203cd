package floating

import (
	"bytes"
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	// A notice is sent when it changes, and again this often for heads that have restarted.
	retellInterval = time.Second
	// A head that could not put an address up leaves it to the others for this long.
	troubleRest = 10 * time.Second
)

var sendNotice = mesh.NewMethod[notice, mesh.None]("floating/notice")

// notice is what a head tells the others.
type notice struct {
	From id.Node
	// Near are the addresses on one of its networks, and Able all that it could serve.
	Near, Able, Held []netip.Addr
	// Connections let a successor wake the clients.
	Connections []connection
	// Resigned means that it has stopped, with no call left in hand.
	Resigned bool
}

type connection struct{ Server, Client netip.AddrPort }

func (cn *connection) Fields(c *wire.Codec) {
	wire.Binary(c, 1, &cn.Server)
	wire.Binary(c, 2, &cn.Client)
}

func (n *notice) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &n.From)
	wire.Binaries(c, 2, &n.Near)
	wire.Binaries(c, 3, &n.Able)
	wire.Binaries(c, 4, &n.Held)
	wire.List(c, 5, &n.Connections)
	wire.Bool(c, 6, &n.Resigned)
}

func (n *notice) holds(addr netip.Addr) bool { return slices.Contains(n.Held, addr) }

// connectionsTo returns those that this head has at an address.
func (k *Keeper) connectionsTo(addr netip.Addr) (all []connection) {
	for _, s := range k.Services {
		s.Connections(addr, func(port uint16, client netip.AddrPort) {
			all = append(all, connection{netip.AddrPortFrom(addr, port), client})
		})
	}
	return all
}

// formerConnections returns those that any other head last had at an address. A head
// that has just started may not have seen which of them held it.
func (k *Keeper) formerConnections(addr netip.Addr) (all []connection) {
	k.mu.Lock()
	defer k.mu.Unlock()
	seen := map[connection]bool{}
	for head, n := range k.notices {
		for _, c := range n.Connections {
			if head != k.Mesh.Self && c.Server.Addr() == addr && !seen[c] {
				seen[c] = true
				all = append(all, c)
			}
		}
	}
	return all
}

// noticeOf returns a head's last notice, which is empty if it has sent none.
func (k *Keeper) noticeOf(head id.Node) *notice {
	k.mu.Lock()
	defer k.mu.Unlock()
	if n := k.notices[head]; n != nil {
		return n
	}
	return &notice{}
}

func (k *Keeper) receive(_ context.Context, n *notice) (*mesh.None, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	// Keep the connections to an address that the sender has dropped, whose next holder must wake their clients.
	if old := k.notices[n.From]; old != nil && n.From != k.Mesh.Self {
		for _, c := range old.Connections {
			if !n.holds(c.Server.Addr()) {
				n.Connections = append(n.Connections, c)
			}
		}
	}
	k.notices[n.From] = n
	return &mesh.None{}, nil
}

// notice describes this head.
func (k *Keeper) notice(state *coordination.State) *notice {
	networks := surveyNetworks(state.Addresses)
	leased := k.cluster.Leased()
	k.mu.Lock()
	defer k.mu.Unlock()
	n := &notice{From: k.Mesh.Self, Resigned: k.resigned}
	for _, prefix := range state.Addresses {
		addr := prefix.Addr()
		if k.held[addr] != nil {
			n.Held = append(n.Held, addr)
			n.Connections = append(n.Connections, k.connectionsTo(addr)...)
		}
		resting := time.Since(k.troubles[addr].at) < troubleRest
		own := k.held[addr] != nil || state.Holders[addr] == k.Mesh.Self
		// It could not wake the clients of a holder that has yet to say who they are.
		holder := state.Holders[addr]
		uninformed := !own && holder != 0 && k.notices[holder] == nil && k.Mesh.Hears(holder)
		// Without etcd it can keep an address, and take none.
		if k.resigned || resting || uninformed || !leased && !own {
			continue
		}
		n.Able = append(n.Able, addr)
		if networks.linkNear(addr) != nil {
			n.Near = append(n.Near, addr)
		}
	}
	slices.SortFunc(n.Connections, func(a, b connection) int {
		return cmp.Or(a.Client.Compare(b.Client), a.Server.Compare(b.Server))
	})
	return n
}

func (k *Keeper) otherHeads(state *coordination.State) (heads []id.Node) {
	for _, n := range state.Map.With(topology.Head) {
		if n.ID != k.Mesh.Self && k.Mesh.Hears(n.ID) {
			heads = append(heads, n.ID)
		}
	}
	return heads
}

// keepTelling sends this head's notice whenever that or its audience changes.
func (k *Keeper) keepTelling(ctx context.Context) {
	var told []byte
	var toldTo []id.Node
	var toldAt time.Time
	k.onEachChange(ctx, func() {
		state := k.cluster.State()
		if len(state.Addresses) == 0 {
			return
		}
		n := k.notice(state)
		heads := k.otherHeads(state)
		encoded := wire.Append(nil, n)
		if bytes.Equal(encoded, told) && slices.Equal(heads, toldTo) && time.Since(toldAt) < retellInterval {
			return
		}
		told = encoded
		toldTo = heads
		toldAt = time.Now()
		k.broadcast(ctx, n, heads)
	})
}

func (k *Keeper) broadcast(ctx context.Context, n *notice, heads []id.Node) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	var calls sync.WaitGroup
	for _, head := range append(heads, k.Mesh.Self) {
		calls.Go(func() { _, _ = sendNotice.Call(ctx, k.Mesh, head, n) }) // It is soon told again.
	}
	calls.Wait()
}

// standings describes each address, in the state's order.
func (k *Keeper) standings(state *coordination.State) []standing {
	standings := make([]standing, len(state.Addresses))
	for i, prefix := range state.Addresses {
		addr := prefix.Addr()
		s := &standings[i]
		s.holder = state.Holders[addr]
		var near, able []id.Node
		for _, n := range state.Map.With(topology.Head) {
			said := k.noticeOf(n.ID)
			if k.Mesh.Lost(n.ID) {
				continue
			}
			if s.holder == 0 && said.holds(addr) {
				s.holder = n.ID // The record went with its lease in etcd, but it still serves the address.
			}
			if n.Intent == topology.Stay && slices.Contains(said.Able, addr) {
				able = append(able, n.ID)
				if slices.Contains(said.Near, addr) {
					near = append(near, n.ID)
				}
			}
		}
		s.able = near
		if near == nil {
			s.able = able
		}
	}
	return standings
}
