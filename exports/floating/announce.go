package floating

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/mdlayher/arp"
	"github.com/mdlayher/ethernet"
	"github.com/mdlayher/ndp"
	"golang.org/x/sys/unix"
)

// announce tells the neighbours that an address is now on this interface.
func announce(link *net.Interface, addr netip.Addr) error {
	switch {
	case len(link.HardwareAddr) == 0:
		return nil
	case addr.Is4():
		return announce4(link, addr)
	}
	// An unsolicited advertisement (RFC 4861, section 7.2.6).
	conn, _, err := ndp.Listen(link, ndp.Addr(addr.String()))
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.WriteTo(&ndp.NeighborAdvertisement{
		Override:      true,
		TargetAddress: addr,
		Options:       []ndp.Option{&ndp.LinkLayerAddress{Direction: ndp.Target, Addr: link.HardwareAddr}},
	}, nil, netip.IPv6LinkLocalAllNodes())
}

// announce4 sends a request for the address from itself (RFC 5227, section 2.3).
func announce4(link *net.Interface, addr netip.Addr) error {
	packet, err := arp.NewPacket(arp.OperationRequest, link.HardwareAddr, addr, make(net.HardwareAddr, len(link.HardwareAddr)), addr)
	if err != nil {
		return err
	}
	client, err := arp.Dial(link)
	if err != nil {
		return err
	}
	// Closing a packet socket waits for the kernel, which would hold up the takeover.
	defer func() { go client.Close() }()
	return client.WriteTo(packet, ethernet.Broadcast)
}

// tickle wakes the clients of an address's former holder. One that waits for a
// reply has nothing to send, and would not notice for a minute. An ACK out of
// its window makes it send its own (RFC 9293, section 3.10.7.4), which this
// machine resets. A connection that has been made afresh is not harmed.
func tickle(connections []connection) error {
	if len(connections) == 0 {
		return nil
	}
	from := connections[0].Server.Addr()
	network := "ip4:tcp"
	if from.Is6() {
		network = "ip6:tcp"
	}
	socket, err := net.ListenIP(network, &net.IPAddr{IP: from.AsSlice()})
	if err != nil {
		return err
	}
	defer socket.Close()
	var failures []error
	for _, c := range connections {
		_, err := socket.WriteToIP(bareACK(c), &net.IPAddr{IP: c.Client.Addr().AsSlice(), Zone: c.Client.Addr().Zone()})
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

func bareACK(c connection) []byte {
	const (
		headerSize = 20
		ack        = 0x10
		window     = 1024
	)
	segment := make([]byte, headerSize)
	binary.BigEndian.PutUint16(segment[0:], c.Server.Port())
	binary.BigEndian.PutUint16(segment[2:], c.Client.Port())
	segment[12] = headerSize / 4 << 4 // the data offset, in words
	segment[13] = ack
	binary.BigEndian.PutUint16(segment[14:], window)

	sum := uint32(unix.IPPROTO_TCP + headerSize) // The pseudo-headers of IPv4 and IPv6 sum alike.
	for word := range slices.Chunk(slices.Concat(c.Server.Addr().AsSlice(), c.Client.Addr().AsSlice(), segment), 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	binary.BigEndian.PutUint16(segment[16:], ^uint16(sum))
	return segment
}
