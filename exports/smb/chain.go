package smb

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/internal/pool"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
)

const maxChain = 128

// chain is the requests of one frame, which run in turn and are answered together.
type chain struct {
	conn       *conn
	frame      *buffer.Buffer
	bufferSlot pool.Slot // zero unless it holds a large message
	requests   []*request
	order      order
	// sealedBy is the session whose key encrypted the frame, or nil.
	sealedBy *session

	// What a related request inherits from those before it (MS-SMB2, section 3.3.5.2.7.2).
	lastSession   packet.SessionID
	lastTree      packet.TreeID
	lastFile      *packet.FileID
	createFailure error

	// mu guards the fields below it, and mayPend and async of each request. The chain's
	// goroutine shares them with the timer that sends an interim reply.
	mu sync.Mutex
	// turn holds back the connection's next frame until it is closed, for requests whose order matters.
	turn chan struct{}
	// callSlot is the chain's place among the connection's running calls. It is zero once the chain waits for another client.
	callSlot pool.Slot
	replies  []reply // ready, and not yet sent
	// replySlots pay for the large ones among those, beyond what bufferSlot covers.
	replySlots []pool.Slot
}

// reserveBuffer waits for room if the chain is to hold a large message.
func (ch *chain) reserveBuffer(size int) {
	if size > pool.SmallMessage && ch.bufferSlot == 0 {
		ch.bufferSlot = ch.conn.account.Buffers.Take()
	}
}

func (ch *chain) release() {
	ch.frame.Release()
	ch.conn.account.Buffers.Return(ch.bufferSlot)
	ch.conn.account.Calls.Return(ch.callSlot)
	if ch.callSlot == 0 {
		ch.conn.waiting.Add(-1)
	}
}

// parse splits a frame into requests, and spends their credits.
func (ch *chain) parse(frame []byte) error {
	switch {
	case bytes.HasPrefix(frame, []byte(packet.MagicSMB1)):
		return ch.conn.negotiateSMB1(frame)
	case bytes.HasPrefix(frame, []byte(packet.MagicEncrypted)):
		from := ch.conn.channel(secure.SessionOf(frame))
		if from == nil || from.signer.Load() == nil || from.session.sealer == nil {
			return fmt.Errorf("%w: encryption without a key", errProtocol)
		}
		frame = from.session.sealer.Open(frame)
		ch.sealedBy = from.session
	}
	for more := true; more; {
		r := &request{server: ch.conn.server, conn: ch.conn, chain: ch, in: packet.Reader{Message: frame}}
		r.header = r.in.Header()
		h := &r.header
		more = h.Next != 0
		badNext := more && (h.Next%8 != 0 || h.Next < packet.HeaderSize || uint64(h.Next) >= uint64(len(frame)))
		if r.in.Bad || badNext || h.Has(packet.Response) || len(ch.requests) == maxChain {
			return fmt.Errorf("%w: a malformed or forged message", errProtocol)
		}
		if more {
			r.in.Message = frame[:h.Next]
			frame = frame[h.Next:]
		}
		// NEGOTIATE comes first, once, and alone in its frame.
		negotiating := h.Command == packet.Negotiate
		if negotiating == ch.conn.negotiated() || negotiating && more {
			return fmt.Errorf("%w: command %d out of turn", errProtocol, h.Command)
		}
		if h.Command == packet.Cancel {
			r.cancelOther()
			continue
		}
		if err := ch.addRequest(r); err != nil {
			return err
		}
	}
	return nil
}

// addRequest spends a request's credits, and notes how long it holds back the next frame.
func (ch *chain) addRequest(r *request) error {
	c := ch.conn
	h := &r.header
	r.charge = max(packet.If(c.Dialect > packet.SMB202, h.Charge), 1)
	r.ctx, r.abort = context.WithCancelCause(c.ctx)
	order := packet.If(h.Command == packet.Write && c.appendOnlyOpens.Load() > 0, untilItWaits)
	if int(h.Command) < len(commands) {
		order = max(order, commands[h.Command].order)
	}
	if order == untilItWaits || ch.requests == nil { // untilFound counts only for the first request.
		ch.order = max(ch.order, order)
	}
	if ch.order != anyOrder && ch.turn == nil {
		ch.turn = make(chan struct{})
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.credits.spend(h.Message, r.charge) {
		return fmt.Errorf("%w: message %d is replayed, or has no credit", errProtocol, h.Message)
	}
	c.requests[h.Message] = r
	ch.requests = append(ch.requests, r)
	return nil
}

// cancelOther serves CANCEL, which has no reply.
func (r *request) cancelOther() {
	c := r.conn
	h := &r.header
	c.mu.Lock()
	// An async ID is its request's message ID, plus one so that it is not zero.
	target := c.requests[h.Message]
	if h.Has(packet.Async) {
		target = c.requests[packet.MessageID(h.AsyncID()-1)]
	}
	c.mu.Unlock()
	if target == nil {
		return
	}
	if h.Has(packet.Signed) && r.chain.sealedBy == nil {
		from := c.channel(h.Session)
		if from == nil || !r.verify(from.signer.Load()) {
			return
		}
	}
	target.abort(packet.Cancelled)
}

func (ch *chain) pace() *pool.Pace {
	return &ch.conn.paces[int(ch.requests[0].header.Command)%len(ch.conn.paces)]
}

func (ch *chain) run() {
	defer ch.conn.chains.Done()
	defer ch.release()
	slow := time.AfterFunc(interimDelay, ch.noteSlow)
	defer slow.Stop()
	started := time.Now()
	for _, r := range ch.requests {
		began := time.Now()
		err := r.serve()
		ch.conn.server.calls.Observe(int(r.header.Command), began, err != nil)
		answer, answered := r.answer(err)
		r.finish()
		if r.isLast() {
			ch.pace().Note(started)
		}

		ch.mu.Lock()
		if answered {
			ch.replies = append(ch.replies, answer)
		}
		if r.isLast() || !ch.makeRoom() {
			ch.flush()
		}
		ch.mu.Unlock()
	}
	ch.mu.Lock()
	defer ch.mu.Unlock()
	ch.endTurn()
}

func (r *request) isFirst() bool { return r == r.chain.requests[0] }
func (r *request) isLast() bool  { return r == r.chain.requests[len(r.chain.requests)-1] }

// endTurn lets the connection read its next frame. It needs ch.mu.
func (ch *chain) endTurn() {
	if ch.turn != nil {
		close(ch.turn)
		ch.turn = nil
	}
}
