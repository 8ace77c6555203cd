package smb

import (
	"cmp"
	"context"
	"errors"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
)

// reply is a message that is ready but for its place in a frame.
type reply struct {
	header  packet.Header
	message []byte
	// buffer holds a long message. It was taken for reserved bytes, which a READ may not fill.
	buffer   *buffer.Buffer
	reserved int
	signer   *secure.Signer
	// beforeSend is called with the finished message. afterSend is called once
	// that has gone, or earlier if a later request of its chain has to wait.
	beforeSend func([]byte)
	afterSend  func()
}

// sign writes the header, which must be final, and the signature if there is to be one.
func (r *reply) sign() {
	r.header.Flags |= packet.If(r.signer != nil, packet.Signed)
	r.header.Put(r.message)
	if r.signer != nil {
		r.signer.Sign(&r.header, r.message)
	}
	if r.beforeSend != nil {
		r.beforeSend(r.message)
	}
}

// noteSent calls afterSend, once.
func (r *reply) noteSent() {
	if r.afterSend != nil {
		r.afterSend()
		r.afterSend = nil
	}
}

// grow makes room for size more bytes of reply, waiting for memory if it must.
func (r *request) grow(size int) {
	size += r.out.Len() + 8
	if size > cap(r.out.Bytes) {
		r.chain.reserveBuffer(size)
		larger := buffer.Get(size)
		r.out.Bytes = append(larger.Bytes[:0], r.out.Bytes...)
		r.reply.buffer.Release()
		r.reply.buffer = larger
		r.reply.reserved = size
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
		r.failWith(status, packet.ErrorData(err))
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
