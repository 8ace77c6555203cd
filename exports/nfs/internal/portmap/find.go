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
	p, args := transports[1].question(from, program, version)
	r, err := rpc.Callback{From: from, To: at, Program: p.Program, Version: p.Version, Procedure: p.Number, Args: args}.Send(ctx)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return answer(r, at.Addr(), rpc.ErrNoAnswer)
}

// FindTCP is Find for a TCP port, and asks over TCP.
func FindTCP(ctx context.Context, at netip.AddrPort, program, version uint32) (found netip.AddrPort, err error) {
	client := rpc.Client{Server: at}
	defer client.Close()
	p, args := transports[0].question(at.Addr(), program, version)
	err = client.Call(ctx, p, func(w *xdr.Writer) { w.Bytes = append(w.Bytes, args...) }, func(r *xdr.Reader) (err error) {
		found, err = answer(r, at.Addr(), rpc.ErrNoProgram)
		return err
	})
	return found, err
}

func (t transport) question(family netip.Addr, program, version uint32) (rpc.Procedure, []byte) {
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

// answer believes only the port.
func answer(r *xdr.Reader, host netip.Addr, ifNone error) (netip.AddrPort, error) {
	var port uint32
	if host.Is4() {
		port = r.Uint32()
	} else if parts := strings.Split(string(r.Opaque(maxString)), "."); len(parts) > 2 {
		high, _ := strconv.ParseUint(parts[len(parts)-2], 10, 8)
		low, _ := strconv.ParseUint(parts[len(parts)-1], 10, 8)
		port = uint32(high<<8 | low)
	}
	if port == 0 || port > math.MaxUint16 {
		return netip.AddrPort{}, ifNone
	}
	return netip.AddrPortFrom(host, uint16(port)), nil
}
