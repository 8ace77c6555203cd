package smb

import "github.com/nasd-project/nasd/exports/smb/internal/packet"

// maxReplyFrame is half of what a frame's 24-bit length can say, which leaves room for the reply that crosses it.
const maxReplyFrame = 8 << 20

// heldBytes returns the memory that the replies which are ready take. It needs ch.mu.
func (ch *chain) heldBytes() (size int) {
	for i := range ch.replies {
		size += max(len(ch.replies[i].message), ch.replies[i].reserved)
	}
	return size
}

// makeRoom reports whether the replies that are ready can be kept for the rest of the chain. It waits
// for one large buffer, and only borrows more: chains that each held some could wait for one another.
// It needs ch.mu.
func (ch *chain) makeRoom() bool {
	held := ch.heldBytes()
	if held > maxReplyFrame {
		return false
	}
	ch.reserveBuffer(held)
	for held > (1+len(ch.replySlots))*maxFrame {
		slot := ch.conn.account.Buffers.Borrow()
		if slot == 0 {
			return false
		}
		ch.replySlots = append(ch.replySlots, slot)
	}
	return true
}

// flush signs the replies that are ready, and sends them as one frame. It needs ch.mu.
func (ch *chain) flush() {
	if len(ch.replies) == 0 {
		return
	}
	if first := &ch.replies[0].header; first.Message != ch.requests[0].header.Message {
		first.Flags &^= packet.Related // Nothing comes before it in this frame.
	}
	messages := make([][]byte, len(ch.replies))
	for i := range ch.replies {
		r := &ch.replies[i]
		if len(ch.requests) > 1 {
			r.message = append(r.message, make([]byte, -len(r.message)&7)...)
		}
		r.header.Next = packet.If(i < len(ch.replies)-1, uint32(len(r.message)))
		r.sign()
		messages[i] = r.message
	}
	ch.conn.send(ch.sealedBy, messages...)
	for i := range ch.replies {
		ch.replies[i].buffer.Release()
		ch.replies[i].noteSent()
	}
	for _, slot := range ch.replySlots {
		ch.conn.account.Buffers.Return(slot)
	}
	ch.replies = nil
	ch.replySlots = nil
}
