package smb

import (
	"cmp"
	"errors"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

const flagWriteThrough = 1

func (r *request) read() error {
	const fixedSize = 16
	r.in.Skip(2) // Padding and Flags
	length := r.in.U32()
	offset := r.in.U64()
	id := r.in.FileID()
	least := r.in.U32()
	r.in.Bad = r.in.Bad || length > r.conn.transferLimit()
	if err := r.checkDecoded(length); err != nil {
		return err
	}
	o, err := r.find(id)
	if err != nil {
		return err
	}
	// The data goes straight to its place in the reply.
	w := &r.out
	r.grow(fixedSize + int(length))
	room := w.Bytes[w.Len()+fixedSize : w.Len()+fixedSize+int(length)]
	var n int
	if o.pipe != nil {
		var data []byte
		data, err = r.readPipe(o, int(length))
		n = copy(room, data)
	} else {
		n, err = r.readFile(o, offset, room, least)
	}
	w.U16(fixedSize+1, packet.HeaderSize+fixedSize)
	w.U32(uint32(n), 0, 0)
	w.Bytes = w.Bytes[:w.Len()+n]
	return err
}

// readFile fails with END_OF_FILE if it gets nothing, or less than least.
func (r *request) readFile(o *open, offset uint64, p []byte, least uint32) (int, error) {
	if err := r.mayTransfer(o, acl.ReadData|acl.Execute, offset, uint64(len(p))); err != nil {
		return 0, err
	}
	n, err := r.readAt(o, offset, p)
	if err != nil {
		return 0, err
	}
	if n == 0 && len(p) > 0 || uint32(n) < least {
		return 0, packet.EndOfFile
	}
	o.moveTo(offset + uint64(n))
	return n, nil
}

func (o *open) moveTo(position uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.position = position
}

func (r *request) mayTransfer(o *open, rights acl.Mask, offset, length uint64) error {
	err := r.checkAccess(o, rights)
	switch {
	case o.kind == vfs.Directory:
		return packet.InvalidDeviceRequest
	case err != nil:
		return err
	case offset > vfs.MaxFileSize-length:
		return packet.InvalidParameter
	}
	return nil
}

// readAt waits for as long as the data is on servers that do not answer.
func (r *request) readAt(o *open, offset uint64, p []byte) (n int, err error) {
	if o.kind != vfs.Regular {
		return 0, nil // A reparse point is empty.
	}
	who := r.who
	who.Via = o.data
	for {
		n, _, err = r.server.fs.Read(r.ctx, &who, o.data.Inode, offset, p)
		if !errors.Is(err, vfs.ErrDelayed) {
			return n, cmp.Or(o.data.Lost(), err)
		}
	}
}

func (r *request) write() error {
	at := r.in.U16()
	length := r.in.U32()
	offset := r.in.U64()
	id := r.in.FileID()
	r.in.Skip(12) // Channel, RemainingBytes and WriteChannelInfo
	flags := r.in.U32()
	data := r.in.Slice(int(at), int(length))
	r.in.Bad = r.in.Bad || length > r.conn.transferLimit()
	if err := r.checkDecoded(length); err != nil {
		return err
	}
	o, err := r.find(id)
	switch {
	case err != nil:
	case o.pipe != nil:
		err = r.writePipe(o, data)
	default:
		err = r.writeFile(o, offset, data, flags&flagWriteThrough != 0)
	}
	r.out.U32(17, length, 0, 0)
	return err
}

func (r *request) writeFile(o *open, offset uint64, data []byte, stable bool) error {
	r.who.Message = r.chain.frame
	checked := offset
	if offset == vfs.AtEnd && o.appendsOnly() { // Only such an open may give the offset that means the end.
		checked = 0
	}
	if err := r.mayTransfer(o, acl.WriteData|acl.AppendData, checked, uint64(len(data))); err != nil {
		return err
	}
	if err := r.writeAt(o, offset, data, stable); err != nil {
		return err
	}
	o.moveTo(offset + uint64(len(data)))
	return nil
}

func (r *request) writeAt(o *open, offset uint64, data []byte, stable bool) error {
	if o.kind != vfs.Regular {
		return packet.InvalidDeviceRequest
	}
	if o.appendsOnly() {
		offset = vfs.AtEnd
	}
	stable = stable || o.mode()&optWriteThrough != 0 || r.share.ContinuouslyAvailable
	_, err := r.server.fs.Write(r.ctx, &r.who, o.data.Inode, offset, data, stable)
	return err
}

func (r *request) flushFile() error {
	r.in.Skip(6) // Reserved1 and Reserved2
	o, err := r.findFile(r.in.FileID())
	if err != nil {
		return err
	}
	if err := r.checkAccess(o, acl.WriteData|acl.AppendData); err != nil {
		return err
	}
	if err := o.data.Flush(r.ctx); err != nil {
		return err
	}
	o.data.AnnounceWrites(r.ctx)
	return r.putEmptyReply()
}
