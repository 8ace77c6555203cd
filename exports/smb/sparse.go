package smb

import (
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

func (r *request) setSparse(call *ioctl) error {
	o := call.open
	on := len(call.in.Message) == 0 || call.in.Message[0] != 0
	if o.kind == vfs.Directory {
		return packet.InvalidParameter
	}
	if err := r.checkAccess(o, acl.WriteData|acl.AppendData|acl.WriteAttributes); err != nil {
		return err
	}
	if o.stream != "" { // The attribute is the file's, and a stream has none of its own.
		return nil
	}
	return r.update(o, vfs.Update{Set: vfs.FieldDOS, DOS: packet.If(on, attrSparse), DOSMask: attrSparse})
}

func (r *request) zeroRange(call *ioctl) error {
	o := call.open
	start := call.in.U64()
	end := call.in.U64()
	if call.in.Bad || start > end || end > vfs.MaxFileSize || o.kind != vfs.Regular {
		return packet.InvalidParameter
	}
	if err := r.checkAccess(o, acl.WriteData); err != nil {
		return err
	}
	return r.server.fs.Punch(r.ctx, &r.who, o.data.Inode, vfs.Range{Offset: start, Length: end - start})
}

// listAllocated shows holes only in a file that was marked sparse (MS-FSA, section 2.1.5.10.22).
func (r *request) listAllocated(call *ioctl) error {
	const rangeSize = 16
	o := call.open
	asked := vfs.Range{Offset: call.in.U64(), Length: call.in.U64()}
	if err := r.checkAccess(o, acl.ReadData); err != nil {
		return err
	}
	if call.in.Bad || asked.Offset > vfs.MaxFileSize || asked.Length > vfs.MaxFileSize-asked.Offset || o.kind == vfs.Directory {
		return packet.InvalidParameter
	}
	attr, err := r.attrOf(o)
	ranges := []vfs.Range{asked.Intersect(vfs.Range{Length: sizeOf(&attr)})}
	room := call.limit / rangeSize
	if err != nil || ranges[0].Length == 0 {
		return err
	}
	if attr.DOS&attrSparse != 0 {
		ranges, err = r.server.fs.DataRanges(r.ctx, o.data.Inode, ranges[0], room+1)
	}
	if room == 0 && len(ranges) > 0 {
		return packet.BufferTooSmall
	}
	r.setStatus(packet.If(len(ranges) > room, packet.BufferOverflow))
	for _, span := range ranges[:min(room, len(ranges))] {
		call.out.U64(span.Offset, span.Length)
	}
	return err
}
