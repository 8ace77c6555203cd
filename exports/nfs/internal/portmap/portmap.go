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
	// Optional ones are left to this machine's own NFS client, if that has registered them.
	Optional bool
}

type transport struct {
	netid     string
	protocol  uint32 // as IP numbers it
	semantics uint32 // as netconfig does
}

var transports = []transport{{"tcp", 6, 3}, {"udp", 17, 1}}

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

type table []Mapping

// Program returns a portmapper that knows the mappings, and itself on port.
func Program(port uint16, mappings []Mapping) rpc.Program {
	var t table
	for version := uint32(highVersion); version >= lowVersion; version-- {
		t = append(t, Mapping{Program: programNumber, Version: version, Port: port})
	}
	return rpc.Program{Number: programNumber, Low: lowVersion, High: highVersion, Serve: append(t, mappings...).serve}
}

// port finds a program. Unless exact, another version will do: the program
// itself then tells the client which versions it has.
func (t table) port(program, version uint32, exact bool) uint16 {
	i := slices.IndexFunc(t, func(m Mapping) bool { return m.Program == program && (m.Version == version || !exact) })
	if i < 0 {
		return 0
	}
	return t[i].Port
}

func (t table) serve(_ context.Context, c *rpc.Call) error {
	last := map[uint32]uint32{2: procCallIt, 3: procGetTime, 4: procGetAddrList}[c.Version]
	if c.Procedure > last {
		return rpc.ErrNoProcedure
	}
	switch c.Procedure {
	case procNull:
	case procSet, procUnset:
		c.Reply.Bool(false)
	case procGetAddr, procGetVersAddr, procGetAddrList:
		return t.find(c)
	case procDump:
		t.dump(c)
	case procCallIt:
		return rpc.ErrSilent // Forwarding would hide the real client's address.
	case procGetTime:
		c.Reply.Uint32(uint32(time.Now().Unix()))
	default:
		return rpc.ErrNoProcedure
	}
	return nil
}

func (t table) find(c *rpc.Call) error {
	r, w, local := &c.Args, &c.Reply, c.Local.Addr()
	port := t.port(r.Uint32(), r.Uint32(), c.Procedure != procGetAddr)
	if c.Version == lowVersion {
		if protocol := r.Uint32(); !slices.ContainsFunc(transports, func(t transport) bool { return t.protocol == protocol }) {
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
			if port != 0 && w.Bool(true) {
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

func (t table) dump(c *rpc.Call) {
	w := &c.Reply
	for _, m := range t {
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
