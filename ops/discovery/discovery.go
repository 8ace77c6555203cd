// Package discovery is multicast DNS (RFC 6762) with service records (RFC 6763), on one interface.
// Through it a joining node finds its cluster, and file browsers find the shares.
//
// A name holds the cluster's pin, so it needs no probing for conflicts. The shares have one name for the whole
// cluster. Every head gives the same records for it, which is no conflict (section 9), so it outlives any of them.
// Nothing that is found is trusted: a join still checks the token's pin.
//
// Locking: a Responder belongs to its Run.
package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/coordination/trust"
)

const (
	port      = 5353
	maxPacket = 9000
	// The link-local groups take no other hop limit (RFC 6762, section 11).
	hopLimit = 255

	findTries   = 3
	findWait    = time.Second
	maxContacts = 8
)

// link is the interface of one address.
type link struct {
	*net.Interface
	self    netip.Addr
	network netip.Prefix
}

func linkOf(self netip.Addr) (link, error) {
	all, err := net.Interfaces()
	for i := range all {
		if all[i].Flags&net.FlagMulticast == 0 {
			continue
		}
		addresses, _ := all[i].Addrs() // It may have just gone.
		for _, a := range addresses {
			prefix, err := netip.ParsePrefix(a.String())
			if err == nil && prefix.Addr() == self.WithZone("") {
				return link{&all[i], self, prefix.Masked()}, nil
			}
		}
	}
	return link{}, cmp.Or(err, fmt.Errorf("no interface with multicast has the address %v", self))
}

func (l link) group() netip.AddrPort {
	if l.self.Is4() {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{224, 0, 0, 251}), port)
	}
	return netip.AddrPortFrom(netip.MustParseAddr("ff02::fb").WithZone(l.Name), port)
}

// open returns a socket that sends to the group on this link, and hears it nowhere else.
// Package net would bind the wildcard address in place of a group's.
func (l link) open(at netip.AddrPort) (*net.UDPConn, error) {
	family := unix.AF_INET6
	if l.self.Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "mdns")
	defer file.Close()
	// The system's own responder may have the port too.
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
		return nil, err
	}
	if l.self.Is4() {
		err = l.joinIPv4(fd, at)
	} else {
		err = l.joinIPv6(fd, at)
	}
	if err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

func (l link) joinIPv4(fd int, at netip.AddrPort) error {
	membership := &unix.IPMreqn{Multiaddr: l.group().Addr().As4(), Address: l.self.As4(), Ifindex: int32(l.Index)}
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, hopLimit),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, hopLimit),
		unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, membership),
		unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, membership),
		unix.Bind(fd, &unix.SockaddrInet4{Addr: at.Addr().As4(), Port: int(at.Port())}),
	)
}

func (l link) joinIPv6(fd int, at netip.AddrPort) error {
	membership := &unix.IPv6Mreq{Multiaddr: l.group().Addr().As16(), Interface: uint32(l.Index)}
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, hopLimit),
		unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, membership),
		unix.Bind(fd, &unix.SockaddrInet6{Addr: at.Addr().As16(), Port: int(at.Port()), ZoneId: uint32(l.Index)}),
	)
}

// Find returns the cluster ports that answer for a pin, on the link of one of this machine's addresses.
func Find(ctx context.Context, from netip.Addr, pin trust.Pin) (contacts []netip.AddrPort) {
	l, err := linkOf(from)
	if err != nil || from.IsLoopback() {
		return nil
	}
	conn, err := l.open(netip.AddrPortFrom(from, 0))
	if err != nil {
		return nil
	}
	defer conn.Close()
	for try := 0; try < findTries && contacts == nil && ctx.Err() == nil; try++ {
		contacts = l.ask(conn, pin)
	}
	return contacts
}

// ask sends one query for nodes, and gathers the answers that come in time.
func (l link) ask(conn *net.UDPConn, pin trust.Pin) (contacts []netip.AddrPort) {
	question := dnsmessage.Question{Name: nameOf(nodeService), Type: dnsmessage.TypePTR, Class: dnsmessage.ClassINET}
	query, _ := (&dnsmessage.Message{Questions: []dnsmessage.Question{question}}).Pack() // The name is valid.
	if _, err := conn.WriteToUDPAddrPort(query, l.group()); err != nil {
		return nil
	}
	if err := conn.SetReadDeadline(time.Now().Add(findWait)); err != nil {
		return nil
	}
	packet := make([]byte, maxPacket)
	for len(contacts) < maxContacts {
		n, err := conn.Read(packet)
		if err != nil {
			break
		}
		if contact := contactIn(packet[:n], pin); contact.IsValid() && !slices.Contains(contacts, contact) {
			contacts = append(contacts, contact)
		}
	}
	return contacts
}

func contactIn(packet []byte, pin trust.Pin) (contact netip.AddrPort) {
	var m dnsmessage.Message
	if m.Unpack(packet) != nil {
		return contact
	}
	for _, r := range slices.Concat(m.Answers, m.Additionals) {
		if text, is := r.Body.(*dnsmessage.TXTResource); is && len(text.TXT) > 1 && text.TXT[0] == clusterText(pin) {
			contact, _ = netip.ParseAddrPort(strings.TrimPrefix(text.TXT[1], contactKey))
		}
	}
	return contact
}
