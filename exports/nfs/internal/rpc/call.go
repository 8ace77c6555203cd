package rpc

import (
	"context"
	"errors"
	"net/netip"
	"runtime/debug"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/internal/pool"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
)

// The values of RFC 5531, section 9.
const (
	protocolVersion = 2

	msgCall  = 0
	msgReply = 1

	msgAccepted = 0
	msgDenied   = 1

	deniedRPCMismatch = 0
	deniedAuthError   = 1

	authBadCred = 1
	authTooWeak = 5

	maxAuthSize    = 400
	maxMachineName = 255
)

type acceptStatus uint32

const (
	success acceptStatus = iota
	programUnavailable
	programMismatch
	procedureUnavailable
	garbageArgs
	systemError
)

// Flavor is a kind of credential.
type Flavor uint32

// The flavors that the server accepts.
const (
	AuthNone Flavor = 0
	AuthSys  Flavor = 1
)

// What a handler may return in place of a reply.
var (
	ErrNoProcedure = errors.New("no such procedure")
	ErrGarbage     = errors.New("malformed arguments")
	// ErrSilent sends nothing.
	ErrSilent = errors.New("no reply is due")
)

// Program is a service, in a range of versions.
type Program struct {
	Number    uint32
	Low, High uint32
	// Serve reads Args and writes Reply. After an error other than those above,
	// the client gets no reply and loses its connection, so it calls again.
	Serve func(context.Context, *Call) error
}

// Auth is who a client says that it is. Without AuthSys, it has not said.
type Auth struct {
	Flavor   Flavor
	UID, GID uint32
	Groups   []uint32
}

// Call is one request and its reply. Neither outlives the handler.
type Call struct {
	XID, Version, Procedure uint32
	Auth                    Auth
	Peer, Local             netip.AddrPort
	Args                    xdr.Reader
	Reply                   xdr.Writer

	server         *Server
	ctx            context.Context // ends when the client can no longer be answered
	conn           *conn           // nil for a datagram
	request, reply *buffer.Buffer
	callSlot       pool.Slot // its place among the calls in flight
	bufferSlot     pool.Slot // its right to large buffers, if it has needed that
}

// markSize is the room that every reply leaves for a TCP record mark.
const markSize = 4

// Datagram reports whether the call came over UDP.
func (c *Call) Datagram() bool { return c.conn == nil }

// Message returns the buffer that holds the arguments, which may be shared.
func (c *Call) Message() *buffer.Buffer { return c.request }

// Lasting returns a context that outlives the client's connection.
func (c *Call) Lasting() context.Context { return c.server.calls }

// Grow makes room for size more bytes of reply, waiting for memory if it must.
func (c *Call) Grow(size int) {
	size += len(c.Reply.Bytes)
	if size <= cap(c.Reply.Bytes) {
		return
	}
	c.reserve(size)
	larger := buffer.Get(size)
	c.Reply.Bytes = append(larger.Bytes[:0], c.Reply.Bytes...)
	c.reply.Release()
	c.reply = larger
}

// reserve waits for a buffer slot, if a message of a size needs one.
func (c *Call) reserve(size int) {
	if size > smallCall && c.conn != nil && c.bufferSlot == 0 {
		c.bufferSlot = c.conn.account.Buffers.Take()
	}
}

func (c *Call) release() {
	c.request.Release()
	c.reply.Release()
	if c.conn != nil {
		c.conn.account.Buffers.Return(c.bufferSlot)
		c.conn.account.Calls.Return(c.callSlot)
	}
}

// answer leaves the reply to a request in c.Reply, unless it returns an error.
func (s *Server) answer(c *Call) error {
	r := &c.Args
	w := &c.Reply
	r.Rest = c.request.Bytes
	c.XID = r.Uint32()
	kind := r.Uint32()
	if r.Bad || kind != msgCall {
		return errors.New("not an RPC call")
	}
	c.reply = buffer.Get(512)
	w.Bytes = c.reply.Bytes[:markSize]
	w.Uint32(c.XID)
	w.Uint32(msgReply)
	if r.Uint32() != protocolVersion {
		c.putWords(msgDenied, deniedRPCMismatch, protocolVersion, protocolVersion)
		return nil
	}
	number := r.Uint32()
	c.Version = r.Uint32()
	c.Procedure = r.Uint32()
	refusal := c.readAuth()
	if refusal != 0 {
		c.putWords(msgDenied, deniedAuthError, refusal)
		return nil
	}
	c.putWords(msgAccepted, uint32(AuthNone), 0)

	program, served := s.programs[number]
	switch {
	case !served:
		w.Uint32(uint32(programUnavailable))
	case c.Version < program.Low || c.Version > program.High:
		c.putWords(uint32(programMismatch), program.Low, program.High)
	default:
		return s.run(program, c)
	}
	return nil
}

func (s *Server) run(program Program, c *Call) (err error) {
	header := len(c.Reply.Bytes)
	refuse := func(status acceptStatus) {
		c.Reply.Bytes = c.Reply.Bytes[:header]
		c.Reply.Uint32(uint32(status))
		err = nil
	}
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Error("a call panicked", "program", program.Number, "procedure", c.Procedure, "cause", cause, "stack", string(debug.Stack()))
			refuse(systemError)
		}
	}()
	c.Reply.Uint32(uint32(success))
	err = program.Serve(c.ctx, c)
	switch {
	case errors.Is(err, ErrNoProcedure):
		refuse(procedureUnavailable)
	case errors.Is(err, ErrGarbage):
		refuse(garbageArgs)
	case c.Datagram() && len(c.Reply.Bytes) > maxDatagram:
		refuse(systemError)
	}
	return err
}

func (c *Call) putWords(words ...uint32) {
	for _, word := range words {
		c.Reply.Uint32(word)
	}
}

// readAuth reads the credential and the verifier, and returns the reason to refuse them, if any.
func (c *Call) readAuth() (refusal uint32) {
	c.Auth.Flavor = Flavor(c.Args.Uint32())
	body := xdr.Reader{Rest: c.Args.Opaque(maxAuthSize)}
	c.Args.Uint32() // The verifier, its flavor and then its body, is not checked.
	c.Args.Opaque(maxAuthSize)
	if c.Auth.Flavor == AuthSys {
		body.Uint32() // the stamp
		body.Opaque(maxMachineName)
		c.Auth.UID = body.Uint32()
		c.Auth.GID = body.Uint32()
		// The RFC allows 16 groups. Some clients send as many as fit.
		for range body.Enum(maxAuthSize / 4) {
			c.Auth.Groups = append(c.Auth.Groups, body.Uint32())
		}
	}
	switch {
	case c.Args.Bad || body.Bad:
		return authBadCred
	case c.Auth.Flavor > AuthSys:
		return authTooWeak
	}
	return 0
}
