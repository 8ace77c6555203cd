package smb

import (
	"cmp"
	"context"
	"errors"
	"runtime/debug"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
	"github.com/nasd-project/nasd/exports/vfs"
)

// requirement is how much of a request's context must exist.
type requirement uint8

const (
	needsNothing requirement = iota
	needsSession
	needsTree
)

// command is one row of MS-SMB2, section 3.3.5.
type command struct {
	// run reads the request after its size, and writes the whole reply after the header.
	run   func(*request) error
	size  uint16 // zero if it has several forms
	needs requirement
	order order
}

// order is how far a command gets before the connection's next frame is read.
type order uint8

const (
	anyOrder order = iota
	// untilFound keeps a CLOSE that follows from overtaking it.
	untilFound
	untilItWaits
)

var commands [packet.OplockBreak + 1]command

func init() {
	commands = [...]command{
		packet.Negotiate:      {(*request).negotiate, 36, needsNothing, untilItWaits},
		packet.SessionSetup:   {(*request).sessionSetup, 25, needsNothing, untilItWaits},
		packet.Logoff:         {(*request).logoff, 4, needsSession, untilItWaits},
		packet.TreeConnect:    {(*request).treeConnect, 9, needsSession, anyOrder},
		packet.TreeDisconnect: {(*request).treeDisconnect, 4, needsTree, untilItWaits},
		packet.Create:         {(*request).create, 57, needsTree, anyOrder},
		packet.Close:          {(*request).closeFile, 24, needsTree, anyOrder},
		packet.Flush:          {(*request).flushFile, 24, needsTree, untilFound},
		packet.Read:           {(*request).read, 49, needsTree, untilFound},
		packet.Write:          {(*request).write, 49, needsTree, anyOrder},
		packet.Lock:           {(*request).lock, 48, needsTree, untilItWaits},
		packet.Ioctl:          {(*request).ioctl, 57, needsTree, untilFound},
		packet.Echo:           {(*request).putEmptyReply, 4, needsNothing, anyOrder},
		packet.QueryDirectory: {(*request).queryDirectory, 33, needsTree, untilFound},
		packet.ChangeNotify:   {(*request).changeNotify, 32, needsTree, untilItWaits},
		packet.QueryInfo:      {(*request).queryInfo, 41, needsTree, untilFound},
		packet.SetInfo:        {(*request).setInfo, 33, needsTree, untilFound},
		packet.OplockBreak:    {(*request).acknowledgeBreak, 0, needsTree, untilItWaits},
	}
}

// request is one message of a chain, and its reply.
type request struct {
	server *Server
	conn   *conn
	chain  *chain

	header packet.Header
	charge uint16
	in     packet.Reader
	out    packet.Writer
	reply  reply
	ctx    context.Context
	abort  context.CancelCauseFunc

	state   *coordination.State
	session *session
	tree    *tree
	share   *vfs.Share // nil for IPC$
	who     vfs.Caller
	using   []*open

	// Guarded by the chain's mutex.
	mayPend, async bool
}

func (r *request) serve() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			r.server.env.Log.Error("an SMB request panicked", "command", r.header.Command, "cause", cause, "stack", string(debug.Stack()))
			err = errProtocol
		}
	}()
	h := &r.header
	cmd := command{}
	if int(h.Command) < len(commands) {
		cmd = commands[h.Command]
	}
	r.state = r.server.cluster.State()
	r.out.Bytes = make([]byte, packet.HeaderSize, 256)
	if err := r.findContext(cmd); err != nil {
		return err
	}
	if size := r.in.U16(); cmd.run == nil || cmd.size != 0 && size != cmd.size {
		return packet.InvalidParameter
	}
	r.chain.mu.Lock()
	r.mayPend = cmd.needs == needsTree
	r.chain.mu.Unlock()
	return cmd.run(r)
}

// findContext finds the session and the tree, and makes sure that the request is theirs.
func (r *request) findContext(cmd command) error {
	h := &r.header
	related := r.header.Has(packet.Related)
	if related && r.chain.lastSession != 0 {
		h.Session = r.chain.lastSession
		h.Tree = r.chain.lastTree
	} else if !related {
		r.chain.lastFile = nil
		r.chain.createFailure = nil
	}
	orphan := related && r.chain.lastSession == 0
	r.chain.lastSession = 0
	r.chain.lastTree = h.Tree
	if r.chain.sealedBy != nil && r.chain.sealedBy.id != h.Session {
		return errProtocol
	}
	if from := r.conn.channel(h.Session); from != nil && from.signer.Load() != nil {
		if err := r.authenticate(from); err != nil {
			return err
		}
	} else if from != nil && cmd.needs != needsNothing {
		return packet.AccessDenied // It has yet to log in.
	}
	switch {
	case orphan:
		return packet.InvalidParameter
	case r.session == nil && cmd.needs != needsNothing:
		return packet.UserSessionDeleted
	}
	r.chain.lastSession = h.Session
	if cmd.needs < needsTree {
		return nil
	}
	r.tree = r.session.tree(h.Tree)
	if r.tree == nil {
		return packet.NetworkNameDeleted
	}
	return r.chain.createFailure
}

func (r *request) authenticate(from *channel) error {
	signer := from.signer.Load()
	signed := r.header.Has(packet.Signed)
	if r.chain.sealedBy == nil && from.session.hasKey && (signed || from.session.mustSign) {
		r.reply.signer = signer
		if !r.verify(signer) {
			return packet.AccessDenied
		}
	}
	if from.session.usersExist(r.state) {
		r.session = from.session
	}
	return nil
}

func (r *request) verify(signer *secure.Signer) bool {
	return signer != nil && r.header.Has(packet.Signed) && signer.Verify(&r.header, r.in.Message)
}

// checkDecoded must be checked after the last field, before anything is done. The sizes are those of what is sent and asked for.
func (r *request) checkDecoded(sizes ...uint32) error {
	for _, size := range sizes {
		r.in.Bad = r.in.Bad || size > r.conn.transactLimit() || size > uint32(r.charge)*creditSize
	}
	if r.in.Bad {
		return packet.InvalidParameter
	}
	return nil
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

// failWith is a failure that carries data.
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

// replyHeader needs the chain's mutex. Credits go with a request's first reply.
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

// interim needs the chain's mutex. It need not be signed, but some clients insist.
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

func (r *request) finish() {
	r.abort(nil)
	for _, o := range r.using {
		o.requests.Done()
	}
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	delete(r.conn.requests, r.header.Message)
}
