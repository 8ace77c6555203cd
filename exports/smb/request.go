package smb

import (
	"context"
	"runtime/debug"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
	"github.com/nasd-project/nasd/exports/vfs"
)

// requirement is what must exist before a command can run.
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
	// untilFound is until the request has found its open, so that a CLOSE that follows cannot overtake it.
	untilFound
	// untilItWaits is until the chain ends, or begins to wait for another client.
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
	charge uint16 // in credits
	in     packet.Reader
	out    packet.Writer
	reply  reply
	ctx    context.Context
	abort  context.CancelCauseFunc

	// state is the cluster's when the request began, so that all its checks agree.
	state   *coordination.State
	session *session
	tree    *tree
	share   *vfs.Share // nil for IPC$
	who     vfs.Caller
	using   []*open // which stay open until it finishes

	// These are guarded by chain.mu. mayPend allows an interim reply, and async shows that one was sent.
	mayPend, async bool
}

func (r *request) serve() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			stack := string(debug.Stack())
			r.server.env.Log.Error("an SMB request panicked", "command", r.header.Command, "cause", cause, "stack", stack)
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
	size := r.in.U16()
	if cmd.run == nil || cmd.size != 0 && size != cmd.size {
		return packet.InvalidParameter
	}
	r.chain.mu.Lock()
	r.mayPend = cmd.needs == needsTree && (r.isFirst() || r.isLast() && r.waitsWithoutLimit())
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
	orphan := related && r.chain.lastSession == 0 // No request before it has a session to inherit.
	r.chain.lastSession = 0
	r.chain.lastTree = h.Tree
	if r.chain.sealedBy != nil && r.chain.sealedBy.id != h.Session {
		return errProtocol
	}
	from := r.conn.channel(h.Session)
	if from != nil && from.signer.Load() != nil {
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

// authenticate checks the request's signature, and gives it its session unless a user of that has been removed.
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

// checkDecoded must be called after the last field is read, and before anything is done. The sizes
// are those of the data that is sent and asked for, which the request's credits must cover.
func (r *request) checkDecoded(sizes ...uint32) error {
	for _, size := range sizes {
		r.in.Bad = r.in.Bad || size > r.conn.transactLimit() || size > uint32(r.charge)*creditSize
	}
	if r.in.Bad {
		return packet.InvalidParameter
	}
	return nil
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
