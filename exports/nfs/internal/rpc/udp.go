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
	// A reply must come from the address that was called, or the client drops it.
	if addr := bound.Addr(); addr == netip.IPv4Unspecified() {
		if err := ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true); err != nil {
			return err
		}
	} else if addr.IsUnspecified() {
		if err := ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true); err != nil {
			return err
		}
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

func (s *Server) receive(socket *net.UDPConn, bound netip.AddrPort) {
	inFlight := make(chan struct{}, maxDatagramCalls)
	packet, control := make([]byte, 1<<16), make([]byte, 128)
	for !s.stopped() {
		n, controlSize, _, peer, err := socket.ReadMsgUDPAddrPort(packet, control)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		call := &Call{server: s, Peer: plain(peer), Local: plain(bound), request: buffer.Get(n)}
		copy(call.request.Bytes, packet)
		var source []byte
		if controlSize > 0 {
			call.Local, source = destination(control[:controlSize], bound)
		}
		call.ctx = s.datagramScope(call.Local.Addr())
		inFlight <- struct{}{}
		s.running.Run(func() {
			if s.answer(call) == nil {
				_, _, _ = socket.WriteMsgUDPAddrPort(call.Reply.Bytes[markSize:], source, peer) // The client calls again.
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
