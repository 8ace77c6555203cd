package smb

import (
	"cmp"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// The limits of one server-side copy, which are those of Windows.
const maxChunks, maxChunkSize, maxCopySize = 256, 1 << 20, 16 << 20

func (r *request) resumeKey(call *ioctl) error {
	call.out.FileID(call.open.id)
	call.out.U64(uint64(r.session.id), 0)
	return nil
}

type chunk struct {
	from, to uint64
	length   uint32
}

// copyChunks follows MS-SMB2, section 3.3.5.15.6. Besides the right to write, the target must have one of the further rights.
func (r *request) copyChunks(call *ioctl, further acl.Mask) error {
	const replySize = 12
	in := &call.in
	target := call.open
	key := in.FileID()
	in.Skip(8) // the rest of SourceKey
	count := in.U32()
	in.Skip(4) // Reserved
	if in.Bad || call.limit < replySize {
		return packet.InvalidParameter
	}
	source, err := r.copySource(key)
	if err != nil {
		return err
	}
	chunks := make([]chunk, min(count, maxChunks+1))
	total := uint64(0)
	tooLarge := count > maxChunks
	for i := 0; i < len(chunks) && !tooLarge; i++ {
		chunks[i] = chunk{from: in.U64(), to: in.U64(), length: uint32(in.U64())} // The length's upper half is reserved.
		total += uint64(chunks[i].length)
		tooLarge = chunks[i].length == 0 || chunks[i].length > maxChunkSize || total > maxCopySize
	}
	if tooLarge {
		r.setStatus(packet.InvalidParameter)
		call.out.U32(maxChunks, maxChunkSize, maxCopySize)
		return nil
	}
	if source.Access&(acl.ReadData|acl.Execute) == 0 || source.kind != vfs.Regular || target.kind != vfs.Regular ||
		cmp.Or(r.checkAccess(target, acl.WriteData|acl.AppendData), r.checkAccess(target, further)) != nil {
		return packet.AccessDenied
	}
	var done, copied uint32
	for _, c := range chunks {
		if err := r.copyChunk(source, target, c); err != nil {
			status, known := statusOf(err, packet.Ioctl)
			r.setStatus(status)
			if !known {
				return err
			}
			break
		}
		done++
		copied += c.length
	}
	call.out.U32(done, 0, copied)
	return nil
}

// copySource finds the open of a resume key, in any of the session's trees that it may still read.
func (r *request) copySource(key packet.FileID) (*open, error) {
	r.server.mu.Lock()
	o := r.server.opens[key.Volatile]
	r.server.mu.Unlock()
	if o == nil || o.id != key || o.tree.session != r.session || o.pipe != nil || !r.hold(o) {
		return nil, packet.NameNotFound
	}
	_, _, err := o.tree.authorize(r.state, o.user, r.conn.peer.Addr())
	return o, err
}

func (r *request) copyChunk(source, target *open, c chunk) error {
	r.chain.reserveBuffer(int(c.length))
	data := buffer.Get(int(c.length))
	defer data.Release()
	n, err := r.readAt(source, c.from, data.Bytes)
	switch {
	case err != nil:
		return err
	case n < len(data.Bytes):
		return packet.InvalidViewSize
	}
	return r.writeAt(target, c.to, data.Bytes, false)
}
