package rpc

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/nasd-project/nasd/coordination/buffer"
)

// socketBuffer holds a burst of full-size writes; the kernel may cap it.
const socketBuffer = 4 << 20

// ServeUDP takes over a socket.
func (s *Server) ServeUDP(socket *net.UDPConn) error {
	bound := socket.LocalAddr().(*net.UDPAddr).AddrPort()
	if err := reportDestinations(socket, bound.Addr()); err != nil {
		return err
	}
	if err := socket.SetReadBuffer(socketBuffer); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sockets[socket] = struct{}{}
	s.running.Go(func() { s.receive(socket, bound) })
	return nil
}

// reportDestinations has a wildcard socket say where each datagram was sent. The reply must
// come from that address, or the client drops it.
func reportDestinations(socket *net.UDPConn, bound netip.Addr) error {
	switch {
	case !bound.IsUnspecified():
		return nil
	case bound.Is4():
		return ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true)
	default:
		return ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true)
	}
}

func (s *Server) receive(socket *net.UDPConn, bound netip.AddrPort) {
	inFlight := make(chan struct{}, maxDatagramCalls)
	packet := make([]byte, 1<<16)
	control := make([]byte, 128)
	for !s.stopped() {
		n, controlSize, _, peer, err := socket.ReadMsgUDPAddrPort(packet, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue
		}
		call := &Call{server: s, Peer: unmapped(peer), Local: unmapped(bound), request: buffer.Get(n)}
		copy(call.request.Bytes, packet)
		var source []byte
		if controlSize > 0 {
			call.Local, source = destination(control[:controlSize], bound)
		}
		call.ctx = s.datagramScope(call.Local.Addr())
		inFlight <- struct{}{}
		s.running.Run(func() {
			err := s.answer(call)
			if err == nil {
				// If the reply is lost, the client calls again.
				_, _, _ = socket.WriteMsgUDPAddrPort(call.Reply.Bytes[markSize:], source, peer)
			}
			call.release()
			<-inFlight
		})
	}
}

// destination returns the address that a datagram was sent to, and the control
// message that sends from it.
func destination(control []byte, bound netip.AddrPort) (netip.AddrPort, []byte) {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	called := net.IP(bound.Addr().AsSlice())
	if bound.Addr().Is4() && v4.Parse(control) == nil {
		called = v4.Dst
	} else if v6.Parse(control) == nil {
		called = v6.Dst
	}
	addr, _ := netip.AddrFromSlice(called)
	local := netip.AddrPortFrom(addr.Unmap(), bound.Port())
	if local.Addr().Is4() {
		return local, (&ipv4.ControlMessage{Src: called}).Marshal()
	}
	return local, (&ipv6.ControlMessage{Src: called}).Marshal()
}
