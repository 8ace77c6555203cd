package node

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
)

// advertised returns the address at which other nodes reach this one.
func (n *Node) advertised() (netip.Addr, error) {
	c := n.config
	switch {
	case c.Advertise.IsUnspecified():
		return c.Advertise, errors.New("--advertise must be one address of this machine")
	case c.Advertise.IsValid():
		return c.Advertise, nil
	case !c.Listen.IsUnspecified():
		return c.Listen, nil
	}
	own := n.ownAddresses()
	var peers []netip.AddrPort
	if n.token != nil {
		peers = n.token.Contacts
	}
	if n.cluster != nil {
		for _, node := range n.cluster.Map().Nodes {
			if node.ID != n.dir.Identity.Node {
				peers = append(peers, node.Address)
			} else if slices.Contains(own, node.Address.Addr()) {
				return node.Address.Addr(), nil
			}
		}
	}
	for _, peer := range peers {
		// This sends nothing. It only asks the kernel for a route.
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer)); err == nil {
			return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), conn.Close()
		}
	}
	return append(own, netip.AddrFrom4([4]byte{127, 0, 0, 1}))[0], nil
}

// ownAddresses returns those that the node listens on and other machines may reach, IPv4 first.
func (n *Node) ownAddresses() (own []netip.Addr) {
	all, _ := net.InterfaceAddrs() // Without them, the node is on loopback.
	for _, a := range all {
		prefix, err := netip.ParsePrefix(a.String())
		floating := n.cluster != nil && slices.Contains(n.cluster.State().Addresses, prefix)
		if addr := prefix.Addr(); err == nil && !floating && addr.IsGlobalUnicast() && (addr.Is4() || n.config.Listen.Is6()) {
			own = append(own, addr)
		}
	}
	slices.SortStableFunc(own, func(a, b netip.Addr) int { return cmp.Compare(a.BitLen(), b.BitLen()) })
	return own
}
