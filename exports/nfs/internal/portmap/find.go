package portmap

import (
	"context"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
)

// Find asks the portmapper at an address for the UDP port of a program.
func Find(ctx context.Context, from netip.Addr, at netip.AddrPort, program, version uint32) (netip.AddrPort, error) {
	p, args := udp.request(from, program, version)
	call := rpc.Callback{From: from, To: at, Program: p.Program, Version: p.Version, Procedure: p.Number, Args: args}
	r, err := call.Send(ctx)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return readPort(r, at.Addr(), rpc.ErrNoAnswer)
}

// FindTCP is Find for a TCP port, and asks over TCP.
func FindTCP(ctx context.Context, at netip.AddrPort, program, version uint32) (found netip.AddrPort, err error) {
	client := rpc.Client{Server: at}
	defer client.Close()
	p, args := tcp.request(at.Addr(), program, version)
	encode := func(w *xdr.Writer) { w.Bytes = append(w.Bytes, args...) }
	err = client.Call(ctx, p, encode, func(r *xdr.Reader) (err error) {
		found, err = readPort(r, at.Addr(), rpc.ErrNoProgram)
		return err
	})
	return found, err
}

// request returns the call that asks for a program's port. Only the later versions know IPv6.
func (t transport) request(family netip.Addr, program, version uint32) (rpc.Procedure, []byte) {
	var args xdr.Writer
	p := rpc.Procedure{Program: programNumber, Version: lowVersion, Number: procGetAddr}
	args.Uint32(program)
	args.Uint32(version)
	if family.Is4() {
		args.Uint32(t.protocol)
	} else {
		p.Version = highVersion
		args.String(t.netidFor(family))
		args.String("")
	}
	args.Uint32(0)
	return p, args.Bytes
}

// readPort reads the reply to a request. It ignores any address in that, which could point anywhere.
func readPort(r *xdr.Reader, host netip.Addr, ifNone error) (netip.AddrPort, error) {
	var port uint32
	if host.Is4() {
		port = r.Uint32()
	} else {
		port = portOfUniversal(string(r.Opaque(maxString)))
	}
	if port == 0 || port > math.MaxUint16 {
		return netip.AddrPort{}, ifNone
	}
	return netip.AddrPortFrom(host, uint16(port)), nil
}

// portOfUniversal returns the port of a universal address, or zero.
func portOfUniversal(address string) uint32 {
	parts := strings.Split(address, ".")
	if len(parts) < 3 {
		return 0
	}
	high, _ := strconv.ParseUint(parts[len(parts)-2], 10, 8)
	low, _ := strconv.ParseUint(parts[len(parts)-1], 10, 8)
	return uint32(high<<8 | low)
}
