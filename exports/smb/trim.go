package smb

import (
	"math"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// trim frees the whole clusters in some ranges of a file, which then read as zeros (MS-FSA, section 2.1.5.10.6).
func (r *request) trim(call *ioctl) error {
	const replySize = 4
	o := call.open
	if err := r.checkAccess(o, acl.WriteData); err != nil {
		return err
	}
	if o.kind != vfs.Regular || call.limit != 0 && call.limit < replySize {
		return packet.InvalidParameter
	}
	holes, err := parseTrim(&call.in)
	if err != nil {
		return err
	}
	for _, hole := range holes {
		if err := r.server.fs.Punch(r.ctx, &r.who, o.data.Inode, hole); err != nil {
			return err
		}
	}
	if call.limit != 0 {
		call.out.U32(uint32(len(holes)))
	}
	return nil
}

// parseTrim reads FILE_LEVEL_TRIM (MS-FSCC, section 2.3.13). It rounds each range
// inwards to whole clusters, and leaves out those of which nothing then remains.
func parseTrim(in *packet.Reader) (holes []vfs.Range, err error) {
	const rangeSize = 16
	key := in.U32()
	count := uint64(in.U32())
	if in.Bad || key != 0 || count == 0 || count*rangeSize > uint64(len(in.Message)-in.At) {
		return nil, packet.InvalidParameter
	}
	for range count {
		offset := in.U64()
		length := in.U64()
		start := roundUp(offset)
		if start < offset || length > math.MaxUint64-offset {
			return nil, packet.IntegerOverflow
		}
		if end := (offset + length) &^ (clusterSize - 1); start < end {
			holes = append(holes, vfs.Range{Offset: start, Length: end - start})
		}
	}
	return holes, nil
}
