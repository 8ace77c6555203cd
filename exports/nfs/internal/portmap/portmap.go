// Package portmap tells clients where the head's programs listen (RFC 1833),
// either itself or through the system's rpcbind. Its table never changes, so
// it needs no locks.
package portmap

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
)

const (
	programNumber = 100000
	lowVersion    = 2
	highVersion   = 4
	maxString     = 255
	owner         = "nasd"
)

// The procedures. Version 2 has the first six, and calls getAddr GETPORT.
const (
	procNull = iota
	procSet
	procUnset
	procGetAddr
	procDump
	procCallIt
	procGetTime
	_
	_
	procGetVersAddr
	_
	procGetAddrList
)

// Mapping is one version of a program, served on a port over both TCP and UDP.
type Mapping struct {
	Program, Version uint32
	Port             uint16
	// Optional ones are left to whatever has registered them, such as this machine's own NFS client.
	Optional bool
}

type transport struct {
	netid     string
	protocol  uint32 // as IP numbers it
	semantics uint32 // as netconfig does
}

var (
	tcp        = transport{netid: "tcp", protocol: 6, semantics: 3}
	udp        = transport{netid: "udp", protocol: 17, semantics: 1}
	transports = []transport{tcp, udp}
)

func (t transport) netidFor(addr netip.Addr) string {
	if addr.Is6() {
		return t.netid + "6"
	}
	return t.netid
}

// universal returns an address in the form of RFC 5665, section 5.2.3.
func universal(addr netip.Addr, port uint16) string {
	return fmt.Sprintf("%s.%d.%d", addr.WithZone(""), port>>8, port&0xff)
}

// portmapper answers from a fixed list of mappings.
type portmapper struct {
	mappings []Mapping
	now      func() time.Time
}

// lastProcedure is the highest that each version has.
var lastProcedure = map[uint32]uint32{2: procCallIt, 3: procGetTime, 4: procGetAddrList}

// Program returns a portmapper that knows the mappings, and itself on port.
func Program(port uint16, mappings []Mapping, now func() time.Time) rpc.Program {
	p := &portmapper{now: now}
	for version := uint32(highVersion); version >= lowVersion; version-- {
		p.mappings = append(p.mappings, Mapping{Program: programNumber, Version: version, Port: port})
	}
	p.mappings = append(p.mappings, mappings...)
	return rpc.Program{Number: programNumber, Low: lowVersion, High: highVersion, Serve: p.serve}
}

// port finds a program. Unless exact, another version will do: the program
// itself then tells the client which versions it has.
func (p *portmapper) port(program, version uint32, exact bool) uint16 {
	i := slices.IndexFunc(p.mappings, func(m Mapping) bool { return m.Program == program && (m.Version == version || !exact) })
	if i < 0 {
		return 0
	}
	return p.mappings[i].Port
}

func (p *portmapper) serve(_ context.Context, c *rpc.Call) error {
	if c.Procedure > lastProcedure[c.Version] {
		return rpc.ErrNoProcedure
	}
	switch c.Procedure {
	case procNull:
	case procSet, procUnset:
		c.Reply.Bool(false)
	case procGetAddr, procGetVersAddr, procGetAddrList:
		return p.find(c)
	case procDump:
		p.dump(c)
	case procCallIt:
		return rpc.ErrSilent // Forwarding would hide the real client's address.
	case procGetTime:
		c.Reply.Uint32(uint32(p.now().Unix()))
	default:
		return rpc.ErrNoProcedure
	}
	return nil
}

func (p *portmapper) find(c *rpc.Call) error {
	r := &c.Args
	w := &c.Reply
	local := c.Local.Addr()
	program := r.Uint32()
	version := r.Uint32()
	port := p.port(program, version, c.Procedure != procGetAddr)
	if c.Version == lowVersion {
		if protocol := r.Uint32(); protocol != tcp.protocol && protocol != udp.protocol {
			port = 0
		}
	}
	switch {
	case r.Bad:
		return rpc.ErrGarbage
	case c.Version == lowVersion:
		w.Uint32(uint32(port))
	case c.Procedure == procGetAddrList:
		for _, via := range transports {
			if port != 0 {
				w.Bool(true)
				w.String(universal(local, port))
				w.String(via.netidFor(local))
				w.Uint32(via.semantics)
				w.String(transport{netid: "inet"}.netidFor(local))
				w.String(via.netid)
			}
		}
		w.Bool(false)
	case port == 0:
		w.String("")
	default:
		w.String(universal(local, port))
	}
	return nil
}

func (p *portmapper) dump(c *rpc.Call) {
	w := &c.Reply
	for _, m := range p.mappings {
		for _, via := range transports {
			w.Bool(true)
			w.Uint32(m.Program)
			w.Uint32(m.Version)
			if c.Version == lowVersion {
				w.Uint32(via.protocol)
				w.Uint32(uint32(m.Port))
			} else {
				w.String(via.netidFor(c.Local.Addr()))
				w.String(universal(c.Local.Addr(), m.Port))
				w.String(owner)
			}
		}
	}
	w.Bool(false)
}
