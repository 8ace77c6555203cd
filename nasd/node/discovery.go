package node

import (
	"context"
	"slices"

	"github.com/nasd-project/nasd/ops/discovery"
)

// startDiscovery is a convenience, so the node runs without it if it must.
func (n *Node) startDiscovery(context.Context) error {
	if !n.config.Discovery || n.address.Addr().IsLoopback() {
		return nil
	}
	responder, err := discovery.Listen(n.address.Addr())
	if err != nil {
		n.env.Log.Warn("cannot announce this node on the local network; --discovery=false stops it trying", "error", err)
		return nil
	}
	fronts := &frontFinder{node: n, link: responder.Network()}
	n.background(func(ctx context.Context) {
		responder.Run(ctx, func() discovery.Profile { return n.profile(ctx, fronts) })
	})
	return nil
}

func (n *Node) profile(ctx context.Context, fronts *frontFinder) discovery.Profile {
	p := discovery.Profile{Node: n.mesh.Self, Pin: n.cluster.Authority.Pin(), Contact: n.address, Host: n.address.Addr()}
	if !n.IsHead() {
		return p
	}
	state := n.cluster.State()
	front, ports := fronts.find(ctx, state)
	p.Front = front
	p.NFSPort = ports.NFS
	p.SMBPort = ports.SMB
	p.OwnSMBPort = n.Ports().SMB
	p.Shares = state.Shares.All()
	// The node's own name leads to the lowest floating address that it holds, if any.
	for _, addr := range slices.Backward(front.Floating) {
		if state.Holders[addr] == p.Node {
			p.Host = addr
		}
	}
	return p
}
