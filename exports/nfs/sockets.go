package nfs

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/internal/nfsacl"
	"github.com/nasd-project/nasd/exports/nfs/internal/portmap"
)

// The ports on which clients look for NFS and the portmapper unless told otherwise.
const (
	StandardPort        = 2049
	StandardPortmapPort = 111
)

const maxBindTries = 10

// Sockets are the head's ports. They are bound before anything else starts, so
// that a port in use fails at once, and calls queue in them during recovery.
type Sockets struct {
	addr    netip.Addr
	service *socketPair
	portmap *socketPair // nil if it could not be bound
	rpcbind *portmap.Registration
	// ClientPortmap is the port of the clients' own portmappers.
	ClientPortmap uint16
}

type socketPair struct {
	tcp  *net.TCPListener
	udp  *net.UDPConn
	port uint16
}

// Listen binds port for NFS and MOUNT, and portmapPort for the portmapper. A
// zero port picks a free one, and a zero portmapPort goes without.
func Listen(addr netip.Addr, port, portmapPort uint16) (*Sockets, error) {
	service, err := bind(addr, port)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("port %d on %v is in use; stop the NFS server that has it, or choose another with --nfs-port", port, addr)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return nil, fmt.Errorf("this machine does not have the address %v; give one of its own to --listen", addr)
	case err != nil:
		return nil, fmt.Errorf("%w; choose another address or port with --listen or --nfs-port", err)
	}
	s := &Sockets{addr: addr, service: service, ClientPortmap: StandardPortmapPort}
	if portmapPort == 0 {
		return s, nil
	}
	s.portmap, err = bind(addr, portmapPort)
	if err == nil {
		return s, nil
	}
	refusal := errors.New("it is not the system's rpcbind")
	if portmapPort == StandardPortmapPort && answers(addr, portmapPort) {
		s.rpcbind, refusal = portmap.Register(portmap.SystemSocket, addr, s.mappings())
	}
	// An ordinary user may not bind the port at all. Clients must then be told the NFS port.
	if refusal == nil || errors.Is(err, syscall.EACCES) {
		return s, nil
	}
	s.Close()
	return nil, fmt.Errorf("port %d on %v is in use, and its owner will not list this server (%w); "+
		"free the port, or go without by --portmap-port 0", portmapPort, addr, refusal)
}

// alsoOn binds the same ports on another address, unless s covers it already.
func (s *Sockets) alsoOn(addr netip.Addr) (extra *Sockets, err error) {
	if s.addr.IsUnspecified() && (s.addr.Is6() || addr.Is4()) {
		return nil, nil
	}
	extra = &Sockets{addr: addr}
	extra.service, err = bind(addr, s.service.port)
	if err != nil {
		return nil, err
	}
	if s.portmap != nil {
		extra.portmap, err = bind(addr, s.portmap.port)
		if err != nil {
			extra.Close()
			return nil, err
		}
	}
	return extra, nil
}

// answers reports whether something accepts connections on a port.
func answers(addr netip.Addr, port uint16) bool {
	conn, err := net.DialTimeout("tcp", netip.AddrPortFrom(addr, port).String(), time.Second)
	if err != nil {
		return false
	}
	return conn.Close() == nil
}

// bind binds one port for both TCP and UDP. A free TCP port may be taken for UDP, so with port zero it tries several.
func bind(addr netip.Addr, port uint16) (*socketPair, error) {
	family := ""
	if addr.Is4() {
		family = "4"
	}
	for tries := 0; ; tries++ {
		tcp, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
		if err != nil {
			return nil, err
		}
		bound := tcp.Addr().(*net.TCPAddr).AddrPort().Port()
		udp, err := net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, bound)))
		if err == nil {
			return &socketPair{tcp, udp, bound}, nil
		}
		_ = tcp.Close()
		if port != 0 || tries == maxBindTries {
			return nil, err
		}
	}
}

func (s *Sockets) pairs() []*socketPair {
	if s.portmap == nil {
		return []*socketPair{s.service}
	}
	return []*socketPair{s.service, s.portmap}
}

// portmapPort is where the head's own portmapper answers. Without a socket of its own, it shares that of NFS.
func (s *Sockets) portmapPort() uint16 {
	if s.portmap == nil {
		return s.service.port
	}
	return s.portmap.port
}

// hasStandardPortmap reports whether the head's own portmapper is where clients look for one.
func (s *Sockets) hasStandardPortmap() bool {
	return s.portmap != nil && s.portmap.port == StandardPortmapPort
}

func (s *Sockets) mappings() []portmap.Mapping {
	return []portmap.Mapping{
		{Program: nfsProgram, Version: nfsVersion, Port: s.Port()},
		{Program: nfsacl.Program, Version: nfsacl.Version, Port: s.Port(), Optional: true},
		{Program: mountProgram, Version: oldMountVersion, Port: s.Port()},
		{Program: mountProgram, Version: mountVersion, Port: s.Port()},
		{Program: lockProgram, Version: lockVersion, Port: s.Port(), Optional: true},
		{Program: statusProgram, Version: statusVersion, Port: s.Port(), Optional: true},
	}
}

// Port returns the port of NFS and MOUNT.
func (s *Sockets) Port() uint16 { return s.service.port }

// Discoverable reports whether a client finds the head without being told a port.
func (s *Sockets) Discoverable() bool {
	return s.Port() == StandardPort && (s.rpcbind != nil || s.hasStandardPortmap())
}

// Locks reports whether a client can find the lock manager, whose port no mount option can give.
func (s *Sockets) Locks() bool {
	return s.hasStandardPortmap() || s.rpcbind != nil && s.rpcbind.Has(lockProgram)
}

// Close releases the ports, and withdraws from the system's rpcbind.
func (s *Sockets) Close() {
	for _, pair := range s.pairs() {
		// A Server may have closed them already.
		_ = pair.tcp.Close()
		_ = pair.udp.Close()
	}
	if s.rpcbind != nil {
		_ = s.rpcbind.Close() // A leftover entry is put right by the next start.
	}
}
