package node

import (
	"context"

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
	n.background(func(ctx context.Context) { responder.Run(ctx, n.profile) })
	return nil
}

func (n *Node) profile() discovery.Profile {
	ports := n.Ports()
	p := discovery.Profile{
		Node:    n.mesh.Self,
		Pin:     n.cluster.Authority.Pin(),
		Contact: n.address,
		Host:    n.address.Addr(),
		NFSPort: ports.NFS,
		SMBPort: ports.SMB,
	}
	if n.IsHead() {
		p.Shares = n.Shares()
		// Clients are sent to the lowest floating address of the node's own family, if it holds one.
		for _, held := range n.addresses.Load().Held() {
			if held.Is4() == p.Contact.Addr().Is4() && (p.Host == p.Contact.Addr() || held.Less(p.Host)) {
				p.Host = held
			}
		}
	}
	return p
}
