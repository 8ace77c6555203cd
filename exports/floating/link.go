package floating

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// The kernel removes an address that is not renewed, so a head that is killed
	// or frozen does not go on answering ARP for it.
	addressLife   = 3 // seconds
	renewInterval = 500 * time.Millisecond
	// Announcements outlast the former holder's address.
	announceInterval = 300 * time.Millisecond
	announceFor      = 2 * addressLife * time.Second
)

// networks are this machine's own addresses.
type networks []network

type network struct {
	prefix netip.Prefix
	link   int
}

// surveyNetworks leaves out the floating addresses that nasd has put up, which it knows by their short life.
func surveyNetworks(floating []netip.Prefix) (found networks) {
	addrs, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	for tries := 0; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 100; tries++ {
		addrs, err = netlink.AddrList(nil, netlink.FAMILY_ALL)
	}
	for _, a := range addrs {
		addr, _ := netip.AddrFromSlice(a.IP)
		bits, _ := a.Mask.Size()
		prefix := netip.PrefixFrom(addr.Unmap(), bits)
		if a.ValidLft > addressLife || !slices.Contains(floating, prefix) {
			found = append(found, network{prefix, a.LinkIndex})
		}
	}
	return found
}

func (ns networks) find(matches func(netip.Prefix) bool) *network {
	if i := slices.IndexFunc(ns, func(n network) bool { return matches(n.prefix) }); i >= 0 {
		return &ns[i]
	}
	return nil
}

func (ns networks) linkNear(addr netip.Addr) *network {
	return ns.find(func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (ns networks) linkWith(addr netip.Addr) *network {
	return ns.find(func(p netip.Prefix) bool { return p.Addr() == addr })
}

// binding is a floating address on one of this machine's interfaces.
type binding struct {
	prefix netip.Prefix
	link   *net.Interface // nil for loopback, which has all its addresses already
	// inherited are the connections that the former holder had.
	inherited                 []connection
	since, renewed, announced time.Time
}

// bind puts an address on the interface of its network, or else on that of the node's own address.
func bind(prefix netip.Prefix, home netip.Addr, inherited []connection) (b *binding, err error) {
	b = &binding{prefix: prefix, inherited: inherited, since: time.Now()}
	if prefix.Addr().IsLoopback() {
		return b, nil
	}
	networks := surveyNetworks([]netip.Prefix{prefix})
	on := cmp.Or(networks.linkNear(prefix.Addr()), networks.linkWith(home))
	switch {
	case networks.linkWith(prefix.Addr()) != nil:
		return nil, errors.New("it is one of the machine's own addresses")
	case on == nil:
		return nil, errors.New("the machine has no interface on its network")
	}
	b.link, err = net.InterfaceByIndex(on.link)
	if err != nil {
		return nil, err
	}
	err = b.renew()
	if errors.Is(err, unix.EPERM) {
		err = errors.New("nasd may not add an address; run it as root, or with CAP_NET_ADMIN and CAP_NET_RAW")
	}
	return b, err
}

func (b *binding) address() *netlink.Addr {
	addr := b.prefix.Addr()
	// With no preferred life, IPv6 never picks it as a source.
	return &netlink.Addr{
		IPNet:     &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(b.prefix.Bits(), addr.BitLen())},
		LinkIndex: b.link.Index,
		ValidLft:  addressLife,
		Flags:     unix.IFA_F_NODAD,
	}
}

func (b *binding) device() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: b.link.Index, Name: b.link.Name}}
}

func (b *binding) renew() error {
	b.renewed = time.Now()
	if err := netlink.AddrReplace(b.device(), b.address()); err != nil {
		return fmt.Errorf("add it to %s: %w", b.link.Name, err)
	}
	return nil
}

func (b *binding) remove() {
	if b.link != nil {
		_ = netlink.AddrDel(b.device(), b.address()) // Failing that, it expires.
	}
}

func (b *binding) maintain() (err error) {
	if b.link != nil && time.Since(b.renewed) >= renewInterval {
		err = b.renew()
	}
	if b.link != nil && time.Since(b.since) < announceFor && time.Since(b.announced) >= announceInterval {
		b.announced = time.Now()
		err = errors.Join(err, announce(b.link, b.prefix.Addr()), tickle(b.inherited))
	}
	return err
}
