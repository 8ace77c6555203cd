package floating

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
)

// tend carries out this head's part of the plan.
func (k *Keeper) tend(ctx context.Context) {
	state := k.cluster.State()
	if !slices.Equal(state.Addresses, k.addresses) {
		k.addresses = state.Addresses
		k.changed = time.Now()
	}
	if len(state.Addresses) == 0 || time.Since(k.changed) < settleTime || !k.Mesh.InTouch() {
		return
	}
	standings := k.standings(state)
	for i, due := range plan(standings) {
		prefix := state.Addresses[i]
		recorded := state.Holders[prefix.Addr()]
		if holder := standings[i].holder; holder != 0 && holder != k.Mesh.Self {
			k.previous[prefix.Addr()] = holder
		}
		var err error
		switch self := k.Mesh.Self; {
		case due == self && (recorded == 0 || recorded == self || k.Mesh.Lost(recorded)):
			err = k.take(ctx, prefix, recorded)
		case due != self && standings[i].holder == self:
			err = k.yield(ctx, prefix.Addr(), recorded)
		}
		if err != nil {
			k.Env.Log.Debug("cannot move a floating address yet", "address", prefix, "error", err)
		}
	}
}

// pass changes the record of who holds an address.
func (k *Keeper) pass(ctx context.Context, addr netip.Addr, from, to id.Node) error {
	if from == to {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return k.cluster.PassAddress(ctx, addr, from, to)
}

func (k *Keeper) refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return k.cluster.Refresh(ctx)
}

func (k *Keeper) take(ctx context.Context, prefix netip.Prefix, recorded id.Node) error {
	addr := prefix.Addr()
	if err := k.pass(ctx, addr, recorded, k.Mesh.Self); err != nil {
		return err
	}
	if k.holds(addr) {
		return nil
	}
	if recorded == k.Mesh.Self {
		// This head may have been frozen, and its copy of the record be old. If etcd does not
		// answer, the wait for it has given the peers time to bring a newer one.
		_ = k.refresh(ctx)
	}
	previous := k.previous[addr]
	if k.mayStillServe(previous, addr) {
		ctx, cancel := context.WithTimeout(ctx, fenceTimeout)
		defer cancel()
		if err := k.Fence(ctx, previous); err != nil {
			return err
		}
	}
	delete(k.previous, addr)
	return k.putUp(prefix, k.formerConnections(addr))
}

// mayStillServe reports whether a former holder may have calls in hand, which its clients are about to send here again.
func (k *Keeper) mayStillServe(head id.Node, addr netip.Addr) bool {
	if head == 0 {
		return false
	}
	said := k.noticeOf(head)
	return !said.Resigned && (!k.Mesh.Hears(head) || said.holds(addr))
}

// yield lets go only if etcd works, as otherwise no other head could take over.
func (k *Keeper) yield(ctx context.Context, addr netip.Addr, recorded id.Node) error {
	if !k.cluster.Leased() {
		return coordination.ErrNoLease
	}
	if err := k.refresh(ctx); err != nil {
		return err
	}
	// The next holder may have started since the last notice, and clients may have connected since.
	abandoned := k.connectionsTo(addr)
	k.dropIf("it is another head's turn", func(other netip.Addr) bool { return other == addr })
	state := k.cluster.State()
	last := k.notice(state)
	last.Connections = append(last.Connections, abandoned...)
	k.broadcast(ctx, last, k.otherHeads(state))
	return k.pass(ctx, addr, recorded, 0)
}
