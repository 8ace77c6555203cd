package smb

import (
	"math"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/acl"
)

// ioctl is a file system control (MS-FSCC, section 2.3).
type ioctl struct {
	open  *open
	in    packet.Reader
	out   packet.Writer
	limit int
}

// subject is what a control is about.
type subject uint8

const (
	theServer subject = iota
	anyOpen
	aFile
)

type control struct {
	run     func(*request, *ioctl) error
	subject subject
}

func refusing(status packet.Status) func(*request, *ioctl) error {
	return func(*request, *ioctl) error { return status }
}

func copying(further acl.Mask) func(*request, *ioctl) error {
	return func(r *request, call *ioctl) error { return r.copyChunks(call, further) }
}

const copyChunks, copyChunksToWriteOnly = 0x001440f2, 0x001480f2

var controls = map[uint32]control{
	0x00060194: {refusing(packet.DriverRequired), theServer},             // DFS_GET_REFERRALS
	0x000601b0: {refusing(packet.DriverRequired), theServer},             // DFS_GET_REFERRALS_EX
	0x00110018: {func(*request, *ioctl) error { return nil }, theServer}, // PIPE_WAIT
	0x001401fc: {(*request).listInterfaces, theServer},
	0x00140204: {(*request).validateNegotiate, theServer},
	0x0011c017: {(*request).transceive, anyOpen},
	0x0009003c: {(*request).getCompression, aFile},
	0x0009c040: {(*request).setCompression, aFile},
	0x0009009c: {(*request).getObjectID, aFile},
	0x000900c0: {(*request).getObjectID, aFile},
	0x000900a4: {refusing(packet.AccessDenied), aFile}, // SET_REPARSE_POINT, as Windows answers an ordinary user
	0x000900a8: {(*request).getReparsePoint, aFile},
	0x000900ac: {(*request).deleteReparsePoint, aFile},
	0x000900c4: {(*request).setSparse, aFile},
	0x000940cf: {(*request).listAllocated, aFile},
	0x000980c8: {(*request).zeroRange, aFile},
	0x00098208: {(*request).trim, aFile},
	0x001401d4: {(*request).requestResiliency, aFile},
	0x00140078: {(*request).resumeKey, aFile},

	copyChunks:            {copying(acl.ReadData), aFile},
	copyChunksToWriteOnly: {copying(acl.WriteData | acl.AppendData), aFile},
}

func (r *request) ioctl() (err error) {
	const isFSCTL, fixedSize = 1, 48
	in := &r.in
	in.Skip(2) // Reserved
	code := in.U32()
	id := in.FileID()
	input := in.Long()
	in.Skip(4) // MaxInputResponse
	in.Skip(8) // OutputOffset and OutputCount
	limit := in.U32()
	flags := in.U32()
	if err := r.checkDecoded(uint32(len(input)), limit); err != nil {
		return err
	}
	c, known := controls[code]
	call := &ioctl{in: packet.Reader{Message: input}, limit: int(min(limit, maxTransfer))}
	switch {
	case flags != isFSCTL:
		return packet.NotSupported
	case known && c.subject == theServer && id != packet.FileID{Persistent: math.MaxUint64, Volatile: math.MaxUint64}:
		return packet.InvalidParameter
	case !known || c.subject == aFile:
		call.open, err = r.findFile(id)
	case c.subject == anyOpen:
		call.open, err = r.find(id)
	}
	if err != nil {
		return err
	}
	if !known {
		return packet.InvalidDeviceRequest
	}
	err = c.run(r, call)
	switch {
	case call.in.Bad:
		return packet.InvalidParameter
	case err != nil:
		return err
	case call.out.Len() > call.limit:
		return packet.BufferTooSmall
	}
	if call.open != nil {
		id = call.open.id
	}
	r.grow(fixedSize + call.out.Len())
	r.out.U32(fixedSize+1, code)
	r.out.FileID(id)
	r.out.U32(packet.HeaderSize+fixedSize, 0, packet.HeaderSize+fixedSize, uint32(call.out.Len()), 0, 0)
	r.out.Raw(call.out.Bytes)
	return nil
}

// listInterfaces names only the address that the client called. Any other may
// float to another head, which would split the client's channels.
func (r *request) listInterfaces(call *ioctl) error {
	const (
		index       = 1
		speed       = 10e9 // in bits a second
		inet, inet6 = 2, 0x17
		addressSize = 128
	)
	w := &call.out
	addr := r.conn.local.Addr()
	w.U32(0, index, 0, 0)
	w.U64(speed)
	start := w.Len()
	if addr.Is4() {
		w.U16(inet, 0)
	} else {
		w.U16(inet6, 0, 0, 0)
	}
	w.Raw(addr.AsSlice())
	w.Zeros(start + addressSize - w.Len())
	return nil
}

func (r *request) getCompression(call *ioctl) error {
	call.out.U16(0)
	return nil
}

func (r *request) setCompression(call *ioctl) error {
	if call.in.U16() != 0 {
		return packet.NotSupported
	}
	return nil
}

func (r *request) getObjectID(call *ioctl) error {
	ino := uint64(call.open.file.Inode)
	share := uint64(r.share.ID)
	call.out.U64(ino, share, share, 0, ino, share, 0, 0)
	return nil
}
