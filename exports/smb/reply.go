package smb

import (
	"cmp"
	"context"
	"errors"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// grow makes room for size more bytes of reply, waiting for memory if it must.
func (r *request) grow(size int) {
	size += r.out.Len() + 8
	if size > cap(r.out.Bytes) {
		r.chain.reserveBuffer(size)
		larger := buffer.Get(size)
		r.out.Bytes = append(larger.Bytes[:0], r.out.Bytes...)
		r.reply.buffer.Release()
		r.reply.buffer = larger
	}
}

// putEmptyReply writes the reply that has no fields.
func (r *request) putEmptyReply() error {
	r.out.U16(4, 0)
	return nil
}

// putPayload writes the reply of QUERY_INFO, QUERY_DIRECTORY or CHANGE_NOTIFY.
func (r *request) putPayload(data []byte) {
	r.grow(8 + len(data))
	r.out.U16(9, packet.HeaderSize+8)
	r.out.U32(uint32(len(data)))
	r.out.Raw(data)
}

// setStatus gives a whole reply a status other than success.
func (r *request) setStatus(status packet.Status) { r.reply.header.Status = status }

// failWith replaces the reply with an error response that carries data (MS-SMB2, section 2.2.2).
func (r *request) failWith(status packet.Status, data []byte) {
	r.setStatus(status)
	r.out.Bytes = appendFailure(r.out.Bytes[:packet.HeaderSize], data)
}

func appendFailure(header, data []byte) []byte {
	w := packet.Writer{Bytes: header}
	w.U32(9, uint32(len(data)))
	w.Raw(data)
	w.Zeros(packet.If(data == nil, 1))
	return w.Bytes
}

// replyHeader needs chain.mu. Credits are granted with a request's first reply.
func (r *request) replyHeader(status packet.Status) packet.Header {
	h := r.header
	h.Status = status
	h.Flags = h.Flags&(packet.Related|packet.Replay) | packet.Response
	h.Credits = 0
	if !r.async {
		r.conn.mu.Lock()
		h.Credits = r.conn.credits.grant(max(r.header.Credits, r.charge))
		r.conn.mu.Unlock()
	}
	r.async = r.async || status == packet.Pending
	if r.async {
		h.SetAsyncID(uint64(h.Message) + 1)
	}
	return h
}

// interim returns the reply that says STATUS_PENDING. The protocol does not require it to be
// signed, but some clients do. It needs chain.mu.
func (r *request) interim() reply {
	signer := r.reply.signer
	return reply{
		header: r.replyHeader(packet.Pending), message: appendFailure(make([]byte, packet.HeaderSize), nil),
		signer: packet.If(signer != nil && signer.SignsTwice(), signer),
	}
}

// answer finishes the reply. If the outcome is unknown there is none, and the client loses its connection.
func (r *request) answer(err error) (_ reply, answered bool) {
	if errors.Is(err, context.Canceled) {
		err = cmp.Or(context.Cause(r.ctx), err)
	}
	if err != nil {
		status, known := statusOf(err, r.header.Command)
		if !known {
			r.conn.hangUp()
			return reply{}, false
		}
		r.failWith(status, nil)
		if r.header.Command == packet.Create {
			r.chain.createFailure = status
		}
	}
	r.chain.mu.Lock()
	defer r.chain.mu.Unlock()
	r.mayPend = false
	r.reply.header = r.replyHeader(r.reply.header.Status)
	r.reply.message = r.out.Bytes
	// Without a key, Windows sends the client's own signature back, and clients expect that.
	if r.reply.signer == nil && r.header.Has(packet.Signed) && r.chain.sealedBy == nil && err != nil {
		r.reply.header.Flags |= packet.Signed
		r.reply.beforeSend = func(message []byte) {
			copy(message[packet.SignatureAt:], r.in.Message[packet.SignatureAt:packet.HeaderSize])
		}
	}
	return r.reply, true
}
