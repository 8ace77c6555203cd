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
		if m.Optional && slices.ContainsFunc(existing, func(e entry) bool {
			return e.program == m.Program && e.address != universal(families[0], m.Port) && e.address != universal(families[len(families)-1], m.Port)
		}) {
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
	for err == nil && r.Bool() {
		entries = append(entries, entry{r.Uint32(), r.Uint32(), string(r.Opaque(maxString)), string(r.Opaque(maxString))})
		r.Opaque(maxString)
	}
	return entries, err
}

// callSystem makes one version 3 call, and returns its results.
func callSystem(socket string, procedure uint32, e *entry) (*xdr.Reader, error) {
	const xid, call, rpcVersion, version, lastFragment = 1, 0, 2, 3, 1 << 31
	var w xdr.Writer
	for _, word := range []uint32{0, xid, call, rpcVersion, programNumber, version, procedure, 0, 0, 0, 0} {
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

	conn, err := net.DialTimeout("unix", socket, registerTimeout)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	err = conn.SetDeadline(time.Now().Add(registerTimeout))
	if err == nil {
		_, err = conn.Write(w.Bytes)
	}
	r := new(xdr.Reader)
	for mark := uint32(0); err == nil && mark&lastFragment == 0; {
		var fragment []byte
		err = binary.Read(conn, binary.BigEndian, &mark)
		if err == nil {
			fragment, err = io.ReadAll(io.LimitReader(conn, int64(min(int(mark&^lastFragment), maxSystemReply-len(r.Rest)))))
		}
		r.Rest = append(r.Rest, fragment...)
	}
	if err != nil {
		return nil, fmt.Errorf("call rpcbind: %w", err)
	}
	r.Fixed(8)
	denied := r.Uint32() != 0
	r.Uint32()
	r.Opaque(maxString)
	if failed := r.Uint32() != 0; denied || failed || r.Bad {
		return nil, errors.New("rpcbind refused the call")
	}
	return r, nil
}
