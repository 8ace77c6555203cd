package smb

import (
	"time"

	"github.com/nasd-project/nasd/exports/internal/pool"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// An interim reply says that a request is pending (MS-SMB2, section 3.3.4.2). macOS reads only a frame's
// first header, and takes that for the answer to a whole chain. So an interim reply has a frame to
// itself, and is not sent where it would part a chain's final replies:
//
//   - The first request may have one, as no reply comes before it.
//   - The last may have one if it waits for a lock or a change. The replies before it must then go
//     ahead, because they name the open that the client would close to end the wait.
//   - Any other waits in silence. A break takes less time than a client gives a request.

// interimDelay is how long a request runs before its client is told that it is pending.
const interimDelay = 2 * time.Second

func (r *request) waitsWithoutLimit() bool {
	return r.header.Command == packet.Lock || r.header.Command == packet.ChangeNotify
}

// noteSlow is for a chain that has run for interimDelay.
func (ch *chain) noteSlow() {
	ch.mu.Lock()
	defer ch.mu.Unlock()
	ch.requests[0].sendInterim()
}

// sendInterim does nothing if the request may not have an interim reply, or has had one. It needs chain.mu.
func (r *request) sendInterim() {
	if !r.mayPend || r.async {
		return
	}
	ch := r.chain
	ch.flush()
	ch.replies = append(ch.replies, r.interim())
	ch.flush()
}

// interim returns the reply that says STATUS_PENDING. The protocol does not require it to be
// signed, but some clients do. It needs chain.mu.
func (r *request) interim() reply {
	signer := r.reply.signer
	return reply{
		header:  r.replyHeader(packet.Pending),
		message: appendFailure(make([]byte, packet.HeaderSize), nil),
		signer:  packet.If(signer != nil && signer.SignsTwice(), signer),
	}
}

// beginWait is for a request that is about to wait for another client. It sends an interim
// reply if it may, and gives up all that would hold back other requests.
func (r *request) beginWait() {
	ch := r.chain
	ch.mu.Lock()
	defer ch.mu.Unlock()
	if r.header.Command == packet.SetInfo {
		r.mayPend = false // Windows sends none for a rename that breaks a lease.
	}
	r.sendInterim()
	if r.waitsWithoutLimit() && ch.heldBytes() > pool.SmallMessage {
		ch.flush() // Their buffers may not be kept for ever.
	}
	// The wait may be for a break that is held for one of this chain's replies, or for a client that
	// waits for such a break. Windows too sends the break first (MS-SMB2, note on section 3.3.5.2.7).
	for i := range ch.replies {
		ch.replies[i].noteSent()
	}
	ch.endTurn()
	if ch.callSlot == 0 {
		return
	}
	ch.conn.account.Calls.Return(ch.callSlot)
	ch.callSlot = 0
	if ch.conn.waiting.Add(1) > maxWaiting {
		r.abort(packet.InsufficientResources)
	}
	if max(len(ch.frame.Bytes), ch.heldBytes()) <= pool.SmallMessage {
		ch.conn.account.Buffers.Return(ch.bufferSlot)
		ch.bufferSlot = 0
	}
}
