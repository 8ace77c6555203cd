package node

import (
	"cmp"
	"errors"
	"fmt"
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
	if recorded := n.recordedAddress(); slices.Contains(own, recorded) {
		return recorded, nil
	}
	var peers []netip.AddrPort
	if n.token != nil {
		peers = n.token.Contacts
	}
	for _, peer := range slices.Concat(peers, n.otherMembers()) {
		// This sends nothing. It only asks the kernel for a route.
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer)); err == nil {
			return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), conn.Close()
		}
	}
	if len(own) > 0 {
		return own[0], nil
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
}

// recordedAddress returns the node's address on the map, which is zero before it has a cluster.
func (n *Node) recordedAddress() netip.Addr {
	if n.cluster == nil {
		return netip.Addr{}
	}
	return n.cluster.Map().Node(n.dir.Identity.Node).Address.Addr()
}

func (n *Node) keepsAddress() bool { return n.address.Addr() == n.recordedAddress() }

func (n *Node) otherMembers() (addresses []netip.AddrPort) {
	if n.cluster == nil {
		return nil
	}
	for _, node := range n.cluster.Map().Nodes {
		if node.ID != n.dir.Identity.Node {
			addresses = append(addresses, node.Address)
		}
	}
	return addresses
}

// checkAdvertised says why other nodes could not reach this one at the address that it gives them.
func (n *Node) checkAdvertised() error {
	addr := n.address.Addr()
	listen := n.config.Listen
	wildcard := listen.IsUnspecified() && (listen.Is6() || addr.Is4())
	switch {
	case !machineHas(addr):
		return fmt.Errorf("this machine does not have the address %v; give one of its own to --advertise", addr)
	case addr != listen && !wildcard:
		return fmt.Errorf("--advertise is %v, and the node listens only on %v; correct one of them", addr, listen)
	}
	others := n.otherMembers()
	reachable := func(other netip.AddrPort) bool {
		return other.Addr().IsLoopback() == addr.IsLoopback() && other.Addr().Is4() == addr.Is4()
	}
	if len(others) > 0 && !slices.ContainsFunc(others, reachable) {
		return fmt.Errorf("the node at %v could not reach this one at %v; give --listen an address of the cluster's network", others[0].Addr(), addr)
	}
	return nil
}

func machineHas(addr netip.Addr) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	return err == nil && conn.Close() == nil
}

// ownAddresses returns those that the node listens on and other machines may reach, IPv4 first.
func (n *Node) ownAddresses() (own []netip.Addr) {
	all, _ := net.InterfaceAddrs() // Without them, the node is on loopback.
	for _, a := range all {
		prefix, err := netip.ParsePrefix(a.String())
		addr := prefix.Addr()
		floating := n.cluster != nil && slices.Contains(n.cluster.State().Addresses, prefix)
		if err == nil && !floating && addr.IsGlobalUnicast() && (addr.Is4() || n.config.Listen.Is6()) {
			own = append(own, addr)
		}
	}
	slices.SortStableFunc(own, func(a, b netip.Addr) int { return cmp.Compare(a.BitLen(), b.BitLen()) })
	return own
}
