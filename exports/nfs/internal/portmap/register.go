package portmap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
)

const (
	// SystemSocket is where rpcbind takes registrations from local programs.
	SystemSocket    = "/run/rpcbind.sock"
	registerTimeout = 2 * time.Second
	maxSystemReply  = 1 << 20
	// lastFragment is the flag in a record mark (RFC 5531, section 11).
	lastFragment = 1 << 31
)

// Registration is a set of mappings at the system's rpcbind.
type Registration struct {
	socket  string
	entries []entry
}

// entry is the rpcb structure of RFC 1833, less its owner.
type entry struct {
	program, version uint32
	netid, address   string
}

// Register enters the mappings at the rpcbind behind a socket. An entry that is
// already there is left alone: if it has the same port it is a leftover of this
// server and still right, and otherwise it is another server's, which is an error.
func Register(socket string, listen netip.Addr, mappings []Mapping) (*Registration, error) {
	existing, err := dumpSystem(socket)
	if err != nil {
		return nil, err
	}
	// rpcbind puts the address that each client called in place of a wildcard.
	families := []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	if listen.Is4() {
		families = families[:1]
	} else if !listen.IsUnspecified() {
		families = families[1:]
	}
	r := &Registration{socket: socket}
	for _, m := range mappings {
		if m.Optional && servedByAnother(m, families, existing) {
			continue
		}
		for _, family := range families {
			for _, via := range transports {
				e := entry{m.Program, m.Version, via.netidFor(family), universal(family, m.Port)}
				if err := r.add(e, existing); err != nil {
					return nil, errors.Join(err, r.Close())
				}
			}
		}
	}
	return r, nil
}

// servedByAnother reports whether a program is registered at an address that is not the mapping's.
func servedByAnother(m Mapping, families []netip.Addr, existing []entry) bool {
	return slices.ContainsFunc(existing, func(e entry) bool {
		ours := slices.ContainsFunc(families, func(family netip.Addr) bool { return e.address == universal(family, m.Port) })
		return e.program == m.Program && !ours
	})
}

func (r *Registration) add(e entry, existing []entry) error {
	if !slices.Contains(existing, e) {
		reply, err := callSystem(r.socket, procSet, &e)
		if err != nil {
			return err
		}
		if !reply.Bool() {
			return fmt.Errorf("rpcbind has another server for program %d; if that one is gone, run: rpcinfo -d %[1]d %d", e.program, e.version)
		}
	}
	r.entries = append(r.entries, e)
	return nil
}

// Has reports whether a program was registered.
func (r *Registration) Has(program uint32) bool {
	return slices.ContainsFunc(r.entries, func(e entry) bool { return e.program == program })
}

// Close withdraws the mappings.
func (r *Registration) Close() error {
	for _, e := range r.entries {
		if _, err := callSystem(r.socket, procUnset, &e); err != nil {
			return err
		}
	}
	return nil
}

func dumpSystem(socket string) (entries []entry, err error) {
	r, err := callSystem(socket, procDump, nil)
	if err != nil {
		return nil, err
	}
	for r.Bool() {
		var e entry
		e.program = r.Uint32()
		e.version = r.Uint32()
		e.netid = string(r.Opaque(maxString))
		e.address = string(r.Opaque(maxString))
		r.Opaque(maxString) // the owner
		entries = append(entries, e)
	}
	return entries, nil
}

// callSystem makes one version 3 call, and returns its results.
func callSystem(socket string, procedure uint32, e *entry) (*xdr.Reader, error) {
	conn, err := net.DialTimeout("unix", socket, registerTimeout)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	reply, err := exchange(conn, systemCall(procedure, e))
	if err != nil {
		return nil, fmt.Errorf("call rpcbind: %w", err)
	}
	r := &xdr.Reader{Rest: reply}
	r.Fixed(8) // the XID and the message's type
	denied := r.Uint32() != 0
	r.Uint32() // the verifier's flavor, and then its body
	r.Opaque(maxString)
	failed := r.Uint32() != 0
	if denied || failed || r.Bad {
		return nil, errors.New("rpcbind refused the call")
	}
	return r, nil
}

// systemCall encodes a call as one record. The entry may be nil.
func systemCall(procedure uint32, e *entry) []byte {
	const (
		xid        = 1
		call       = 0
		rpcVersion = 2
		version    = 3
	)
	var w xdr.Writer
	header := []uint32{
		0, // the record mark, which is filled in below
		xid, call, rpcVersion, programNumber, version, procedure,
		0, 0, 0, 0, // no credential and no verifier
	}
	for _, word := range header {
		w.Uint32(word)
	}
	if e != nil {
		w.Uint32(e.program)
		w.Uint32(e.version)
		w.String(e.netid)
		w.String(e.address)
		w.String(owner)
	}
	binary.BigEndian.PutUint32(w.Bytes, uint32(len(w.Bytes)-4)|lastFragment)
	return w.Bytes
}

// exchange sends a record, and joins the fragments of its reply.
func exchange(conn net.Conn, call []byte) (reply []byte, err error) {
	if err := conn.SetDeadline(time.Now().Add(registerTimeout)); err != nil {
		return nil, err
	}
	if _, err := conn.Write(call); err != nil {
		return nil, err
	}
	for mark := uint32(0); mark&lastFragment == 0; {
		if err := binary.Read(conn, binary.BigEndian, &mark); err != nil {
			return nil, err
		}
		size := min(int(mark&^lastFragment), maxSystemReply-len(reply))
		fragment, err := io.ReadAll(io.LimitReader(conn, int64(size)))
		if err != nil {
			return nil, err
		}
		reply = append(reply, fragment...)
	}
	return reply, nil
}
