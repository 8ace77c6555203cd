package smb

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination/socket"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// Listen binds the head's port. It is bound before anything else starts, so that a port in use fails at once.
func Listen(addr netip.Addr, port uint16) (*net.TCPListener, error) {
	listener, err := bind(addr, port)
	if errors.Is(err, syscall.EACCES) && port == StandardPort {
		port = FallbackPort
		listener, err = bind(addr, port)
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("port %d on %v is in use; stop the SMB server that has it, or choose another with --smb-port", port, addr)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address or port with --listen or --smb-port", err)
	}
	return listener, nil
}

func bind(addr netip.Addr, port uint16) (*net.TCPListener, error) {
	return net.ListenTCP("tcp"+packet.If(addr.Is4(), "4"), net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
}

func addressOf(a net.Addr) netip.AddrPort {
	address := a.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}

func (s *Server) accept(listener *net.TCPListener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners[addressOf(listener.Addr()).Addr()] = listener
	s.workers.Go(func() {
		for {
			s.awaitRoom()
			tcp, err := listener.AcceptTCP()
			switch {
			case err == nil:
				s.addConn(socket.New(tcp))
			case errors.Is(err, net.ErrClosed):
				return
			default:
				time.Sleep(100 * time.Millisecond) // The process is out of file descriptors.
			}
		}
	})
}

// awaitRoom waits while too many connections have yet to log in, and drops the oldest of them once its grace is over.
func (s *Server) awaitRoom() {
	for {
		s.mu.Lock()
		full := len(s.awaitingLogin) >= maxAwaitingLogin
		if full && time.Since(s.awaitingLogin[0].began) > loginGrace {
			s.awaitingLogin[0].hangUp()
		}
		s.mu.Unlock()
		if !full {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (s *Server) addConn(tcp *socket.Conn) {
	c := newConn(s, tcp)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= maxConns || s.listeners == nil {
		c.hangUp()
		return
	}
	c.account = s.reserve.Open(tcp, c.peer.Addr())
	s.conns[c] = true
	s.awaitingLogin = append(s.awaitingLogin, c)
	s.workers.Go(c.serve)
}

// stopAwaitingLogin is for a connection that has logged in, or has ended.
func (s *Server) stopAwaitingLogin(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitingLogin = slices.DeleteFunc(s.awaitingLogin, func(other *conn) bool { return other == c })
}

// Open starts to serve on one more address of this machine, on the same port.
func (s *Server) Open(addr netip.Addr) error {
	if home := s.listenAddr.Addr(); home.IsUnspecified() && (home.Is6() || addr.Is4()) {
		return nil
	}
	listener, err := bind(addr, s.listenAddr.Port())
	if err != nil {
		return err
	}
	s.accept(listener)
	return nil
}

// Close stops serving on an address. Its clients may resume their durable handles on the next head.
func (s *Server) Close(addr netip.Addr) {
	s.mu.Lock()
	if listener := s.listeners[addr]; listener != nil {
		_ = listener.Close()
		delete(s.listeners, addr)
	}
	s.mu.Unlock()
	var lingering sync.WaitGroup
	s.eachConn(func(c *conn) {
		if c.local.Addr() == addr {
			c.hangUp()
			lingering.Go(c.lingerHold.Load().Release)
		}
	})
	lingering.Wait()
}

// Connections lists the connections to an address.
func (s *Server) Connections(addr netip.Addr, visit func(port uint16, client netip.AddrPort)) {
	s.eachConn(func(c *conn) {
		if c.local.Addr() == addr {
			visit(c.local.Port(), c.peer)
		}
	})
}
