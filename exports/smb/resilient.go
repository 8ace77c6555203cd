package smb

import (
	"cmp"
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// defaultResiliency is for a client that leaves the timeout to the server, and is that of Windows.
const defaultResiliency = 2 * time.Minute

// requestResiliency follows MS-SMB2, section 3.3.5.15.9. The open is then resumed as a durable one is.
func (r *request) requestResiliency(call *ioctl) error {
	o := call.open
	timeout := time.Duration(call.in.U32()) * time.Millisecond
	call.in.Skip(4) // Reserved
	switch {
	case r.conn.Dialect == packet.SMB202:
		return packet.InvalidDeviceRequest
	case call.in.Bad || timeout > maxDurability:
		return packet.InvalidParameter
	case r.state.Format() < wire.Format2,
		!r.session.hasKey,     // Any other guest could take it.
		o.data.Open.Open == 0, // It only reads attributes, and no rank knows of it.
		o.stream != "":
		return packet.NotSupported
	}
	return o.data.MakeResilient(r.ctx, cmp.Or(timeout, defaultResiliency), o.stateToResume(progress{}))
}
