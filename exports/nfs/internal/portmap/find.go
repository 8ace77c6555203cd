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
	var args xdr.Writer
	udp, call := transports[1], rpc.Callback{From: from, To: at, Program: programNumber, Version: lowVersion, Procedure: procGetAddr}
	args.Uint32(program)
	if args.Uint32(version); from.Is4() {
		args.Uint32(udp.protocol)
	} else {
		call.Version = highVersion
		args.String(udp.netidFor(from))
		args.String("")
	}
	args.Uint32(0)
	call.Args = args.Bytes
	r, err := call.Send(ctx)
	if err != nil {
		return netip.AddrPort{}, err
	}
	var port uint32
	if from.Is4() {
		port = r.Uint32()
	} else if parts := strings.Split(string(r.Opaque(maxString)), "."); len(parts) > 2 { // Only the port is believed.
		high, _ := strconv.ParseUint(parts[len(parts)-2], 10, 8)
		low, _ := strconv.ParseUint(parts[len(parts)-1], 10, 8)
		port = uint32(high<<8 | low)
	}
	if port == 0 || port > math.MaxUint16 {
		return netip.AddrPort{}, rpc.ErrNoAnswer
	}
	return netip.AddrPortFrom(at.Addr(), uint16(port)), nil
}
