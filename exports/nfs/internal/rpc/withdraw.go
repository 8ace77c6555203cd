package rpc

import (
	"context"
	"net"
	"net/netip"
	"slices"
)

// scope is the context of calls that are abandoned together: a connection's, or the datagrams to one address.
type scope struct {
	ctx context.Context
	end context.CancelFunc
}

func (s *Server) newScope() scope {
	ctx, end := context.WithCancel(s.calls)
	return scope{ctx, end}
}

// datagramScope returns the context of the datagrams that are sent to an address.
func (s *Server) datagramScope(local netip.Addr) context.Context {
	const maxScopes = 1024 // All of 127.0.0.0/8 is local.
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.scopes[local]; !known {
		if len(s.scopes) >= maxScopes {
			return s.calls
		}
		s.scopes[local] = s.newScope()
	}
	return s.scopes[local].ctx
}

// Withdraw closes the sockets and connections of an address, and ends the contexts of their calls.
func (s *Server) Withdraw(local netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for listener := range s.listeners {
		if unmapped(listener.Addr().(*net.TCPAddr).AddrPort()).Addr() == local {
			_ = listener.Close()
			delete(s.listeners, listener)
		}
	}
	for socket := range s.sockets {
		if unmapped(socket.LocalAddr().(*net.UDPAddr).AddrPort()).Addr() == local {
			_ = socket.Close()
			delete(s.sockets, socket)
		}
	}
	for c := range s.conns {
		if c.local.Addr() == local {
			c.hangUp()
		}
	}
	if datagrams, known := s.scopes[local]; known {
		datagrams.end()
		delete(s.scopes, local)
	}
}

// Connections lists the TCP connections to an address.
func (s *Server) Connections(local netip.Addr, visit func(port uint16, client netip.AddrPort)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		if c.local.Addr() == local && c.calls.ctx.Err() == nil {
			visit(c.local.Port(), c.peer)
		}
	}
}

// Peers returns the addresses that have connections.
func (s *Server) Peers() (peers []netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		peers = append(peers, c.peer.Addr())
	}
	slices.SortFunc(peers, netip.Addr.Compare)
	return slices.Compact(peers)
}
