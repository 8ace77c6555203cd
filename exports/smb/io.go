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
	r.in.Skip(2)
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
	n := 0
	if o.pipe != nil {
		var data []byte
		data, err = r.readPipe(o, int(length))
		n = copy(room, data)
	} else if err = r.mayTransfer(o, acl.ReadData|acl.Execute, offset, uint64(length)); err == nil {
		n, err = r.readAt(o, offset, room)
		if err == nil && (n == 0 && length > 0 || uint32(n) < least) {
			err = packet.EndOfFile
		}
		o.moveTo(offset+uint64(n), err)
	}
	w.U16(fixedSize+1, packet.HeaderSize+fixedSize)
	w.U32(uint32(n), 0, 0)
	w.Bytes = w.Bytes[:w.Len()+n]
	return err
}

func (o *open) moveTo(position uint64, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err == nil {
		o.position = position
	}
}

func (r *request) mayTransfer(o *open, rights acl.Mask, offset, length uint64) error {
	switch err := r.checkAccess(o, rights); {
	case o.kind != vfs.Regular:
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
	who := r.who
	who.Via = o.data
	for err = vfs.ErrDelayed; errors.Is(err, vfs.ErrDelayed); {
		n, _, err = r.server.fs.Read(r.ctx, &who, o.data.Inode, offset, p)
	}
	return n, cmp.Or(o.data.Lost(), err)
}

func (r *request) write() error {
	at := r.in.U16()
	length := r.in.U32()
	offset := r.in.U64()
	id := r.in.FileID()
	r.in.Skip(12)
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
		r.who.Message = r.chain.frame
		err = r.mayTransfer(o, acl.WriteData|acl.AppendData, packet.If(offset != vfs.AtEnd || !o.appendsOnly(), offset), uint64(length))
		if err == nil {
			err = r.writeAt(o, offset, data, flags&flagWriteThrough != 0)
			o.moveTo(offset+uint64(length), err)
		}
	}
	r.out.U32(17, length, 0, 0)
	return err
}

func (r *request) writeAt(o *open, offset uint64, data []byte, stable bool) error {
	if o.appendsOnly() {
		offset = vfs.AtEnd
	}
	_, err := r.server.fs.Write(r.ctx, &r.who, o.data.Inode, offset, data, stable || o.Options&optWriteThrough != 0 || r.share.ContinuouslyAvailable)
	return err
}

func (r *request) flushFile() error {
	r.in.Skip(6)
	o, err := r.findFile(r.in.FileID())
	if err == nil {
		err = r.checkAccess(o, acl.WriteData|acl.AppendData)
	}
	if err == nil {
		err = o.data.Flush(r.ctx)
	}
	return cmp.Or(err, r.putEmptyReply())
}
