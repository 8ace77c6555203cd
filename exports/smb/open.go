package smb

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/pipe"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// open is a file, a directory, a stream or a pipe that a client has open.
type open struct {
	tree *tree
	conn *conn // that opened it
	id   packet.FileID
	user identity
	resumeState
	// data is the handle of the file, or of its stream. file is always the file's. A pipe has neither.
	data, file *vfs.Handle
	kind       vfs.Type // of data
	// stream is the stream's name, if it is one, and streams the hidden directory that has it.
	stream    string
	streams   vfs.Inode
	createKey clientKey
	settings  settings
	// used is set once the client names the open in a request, which shows that it had the reply to its CREATE.
	used atomic.Bool

	// requests counts those that are using the open. interrupt ends life, and so those that are waiting.
	requests  sync.WaitGroup
	life      context.Context
	interrupt context.CancelFunc

	// mu guards the fields from here to stateful.
	mu sync.Mutex
	// name is the file's, as last seen, and ancestors are the directories above it.
	name      claim.Name
	ancestors []vfs.Inode
	// grantedIn is the directory that gave it the right to delete, or that it has moved its name to. It is zero once resumed.
	grantedIn vfs.Inode
	lease     claim.Lease
	// replied is set once the reply to CREATE has been sent. Until then a break waits in heldBreaks.
	replied    bool
	heldBreaks []claim.Break
	position   uint64
	allocation uint64
	sequence   uint16 // the newest channel sequence

	// stateful guards the fields below it, which carry over from one request to the next. It is held
	// during calls to vfs. The pointer pipe is set before the open is registered, and never changes.
	stateful    sync.Mutex
	listing     *listing
	xattrsGiven int
	watch       *watch
	pipe        *pipe.Pipe
}

// clientKey is a GUID that one client has chosen, for a CREATE or a lease.
type clientKey struct {
	user         identity
	client, name packet.GUID
}

func (r *request) newOpen() *open {
	o := &open{tree: r.tree, conn: r.conn, user: *r.session.user.Load(), sequence: uint16(r.header.Status)}
	o.life, o.interrupt = context.WithCancel(context.Background())
	return o
}

func (o *open) appendsOnly() bool {
	return o.kind == vfs.Regular && o.Access&(acl.WriteData|acl.AppendData) == acl.AppendData
}

// newFileID returns an ID from whose persistent half any head can find a handle's open again. A pipe has no handle.
func (s *Server) newFileID(h *vfs.Handle) packet.FileID {
	id := packet.FileID{Volatile: s.lastOpen.Add(1)}
	if h != nil {
		id.Persistent = uint64(h.Inode)<<claim.NumberBits | uint64(h.Open.Open)
	}
	return id
}

// register gives an open its ID, and adds it to its tree and its server.
func (r *request) register(o *open) error {
	if o.id == (packet.FileID{}) { // Otherwise it takes the place of an open whose stream has been renamed.
		o.id = r.server.newFileID(o.data)
	}
	if o.data != nil {
		o.lease = o.data.Lease
	}
	o.conn.appendOnlyOpens.Add(packet.If[int32](o.appendsOnly(), 1))
	s := r.server
	t := o.tree
	t.session.mu.Lock()
	s.mu.Lock()
	s.opens[o.id.Volatile] = o
	if o.createKey.name != (packet.GUID{}) {
		s.byCreateKey[o.createKey] = o
	}
	s.addLeaseUse(o)
	s.mu.Unlock()
	if t.opens == nil {
		t.session.mu.Unlock()
		return cmp.Or(o.release(true), error(packet.NetworkNameDeleted))
	}
	t.opens[o.id.Volatile] = o
	r.chain.lastFile = &o.id
	r.reply.afterSend = o.releaseBreaks
	t.session.openCount++
	t.session.mu.Unlock()
	return nil
}

// find returns an open of the request's tree, which stays open until the request ends.
func (r *request) find(id packet.FileID) (*open, error) {
	if r.header.Has(packet.Related) && r.chain.lastFile != nil {
		id = *r.chain.lastFile
	}
	r.tree.session.mu.Lock()
	o := r.tree.opens[id.Volatile]
	r.tree.session.mu.Unlock()
	if o == nil || o.id != id || !r.hold(o) {
		return nil, packet.FileClosed
	}
	r.chain.lastFile = &o.id
	if r.chain.order == untilFound {
		r.chain.mu.Lock()
		r.chain.endTurn()
		r.chain.mu.Unlock()
	}
	if err := r.actWith(o.user, o.Options); err != nil {
		return nil, err
	}
	r.who.Via = o.data
	if r.header.Command != packet.Create && !r.header.Has(packet.Related) && !o.used.Load() {
		o.used.Store(true)
		o.releaseBreaks() // The client may be quicker than the goroutine that sent it the reply.
	}
	return o, r.checkSequence(o)
}

// hold keeps an open from being released until the request finishes. It reports false if the open is closed already.
func (r *request) hold(o *open) bool {
	o.tree.session.mu.Lock()
	defer o.tree.session.mu.Unlock()
	if o.tree.opens[o.id.Volatile] != o {
		return false
	}
	o.requests.Add(1)
	r.using = append(r.using, o)
	return true
}

// findFile is checkDecoded and then find, for a command that a pipe does not take.
func (r *request) findFile(id packet.FileID, sizes ...uint32) (*open, error) {
	if err := r.checkDecoded(sizes...); err != nil {
		return nil, err
	}
	o, err := r.find(id)
	if err == nil && o.pipe != nil {
		err = packet.InvalidDeviceRequest
	}
	return o, err
}

// checkSequence refuses a change that was sent on a channel which its client has since given up (section 3.3.5.2.10).
func (r *request) checkSequence(o *open) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	sequence := uint16(r.header.Status)
	command := r.header.Command
	if int16(sequence-o.sequence) >= 0 {
		o.sequence = sequence
		return nil
	}
	changes := command == packet.Write || command == packet.SetInfo || command == packet.Ioctl
	if changes && r.conn.Dialect >= packet.SMB300 {
		return packet.FileNotAvailable
	}
	return nil
}

// checkAccess fails unless the open has one of the rights, and its share still gives them.
func (r *request) checkAccess(o *open, rights acl.Mask) error {
	if o.Access&maxRights(&r.who)&rights == 0 {
		return packet.AccessDenied
	}
	return nil
}

// endsWith makes the request's waiting end, with a status, when an open is closed.
func (r *request) endsWith(o *open, status packet.Status) (stop func() bool) {
	return context.AfterFunc(o.life, func() { r.abort(status) })
}

// detach takes the open from its tree. It reports whether the caller was the first to, and so must release it.
func (o *open) detach() bool {
	t := o.tree
	t.session.mu.Lock()
	defer t.session.mu.Unlock()
	if t.opens[o.id.Volatile] != o {
		return false
	}
	delete(t.opens, o.id.Volatile)
	t.session.openCount--
	return true
}

// release waits for the open's requests, and then closes its handles or parks them.
func (o *open) release(park bool) error {
	o.interrupt()
	o.requests.Wait()
	if o.watch != nil {
		o.watch.stop()
	}
	o.conn.appendOnlyOpens.Add(packet.If[int32](o.appendsOnly(), -1))
	s := o.tree.session.server
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.opens, o.id.Volatile)
		if s.byCreateKey[o.createKey] == o {
			delete(s.byCreateKey, o.createKey)
		}
		s.removeLeaseUse(o)
	}()
	return o.closeHandles(park)
}

func (o *open) closeHandles(park bool) (err error) {
	switch {
	case o.data == nil:
	case park && o.data.Durable():
		err = o.park()
	default:
		err = o.data.Close(false)
	}
	if o.file != o.data {
		err = cmp.Or(err, o.file.Close(false))
	}
	return err
}

func (r *request) closeFile() error {
	const withAttributes = 1
	flags := r.in.U16() & withAttributes
	r.in.Skip(4) // Reserved
	id := r.in.FileID()
	if err := r.checkDecoded(); err != nil {
		return err
	}
	o, err := r.find(id)
	if err != nil {
		return err
	}
	var attr vfs.Attr
	if flags != 0 && o.pipe == nil {
		attr, _ = r.attrOf(o) // If this fails, the file is closed all the same.
	}
	o.requests.Done()
	r.using = nil
	if !o.detach() {
		return packet.FileClosed
	}
	if err := o.release(false); err != nil {
		return err
	}
	r.out.U16(60, packet.If(attr.Known(), flags), 0, 0)
	if attr.Known() {
		putSummary(&r.out, &attr)
	} else {
		r.out.Zeros(summarySize)
	}
	return nil
}
