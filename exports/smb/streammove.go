package smb

import (
	"cmp"
	"context"
	"slices"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// streamMove is a rename to or from the unnamed stream. That one is the file's own inode, and a named one is
// another. An inode cannot give its objects away, so the data is copied, and the client's open is made again.
//
// The source is discarded only when the copy is durable and the source is known not to have changed. So a crash
// leaves the data whole in at least one of the two. Other opens and locks could not follow it, and forbid the move.
type streamMove struct {
	*request
	open    *open
	to      string // empty for the unnamed stream
	replace bool
	place   vfs.Place // of the file
}

func (m *streamMove) run(file *vfs.Attr) (err error) {
	o := m.open
	if o.Options&optDeleteOnClose != 0 {
		return packet.DeletePending // Making the open again would carry that out.
	}
	// This has other clients close the handles that they only cache.
	contend := &claim.Contend{Open: o.data.Open.Open, Intent: claim.Moving}
	if _, err := m.server.fs.Claim(m.ctx, &m.who, o.data.Inode, contend); err != nil {
		return err
	}
	if err := m.checkSoleOpen(o.data); err != nil {
		return err
	}
	from, _, err := m.nameToDelete(o)
	if err != nil {
		return err
	}
	m.place, err = m.locate(o)
	if err != nil {
		return err
	}
	target, err := m.holdTarget(file)
	if err != nil {
		return err
	}
	copied, err := m.copyTo(target)
	if err == nil && !o.detach() {
		err = packet.FileClosed
	}
	if err != nil {
		return cmp.Or(err, m.discard(target), target.Close(false))
	}
	return m.finish(from, copied, target)
}

// holdTarget holds the empty stream that the data goes to.
func (m *streamMove) holdTarget(file *vfs.Attr) (heldStream, error) {
	if m.to == "" {
		// The open is made again with its right to delete, which the open of another stream may deny.
		_, table, err := m.claimOf(m.open.file)
		if err != nil {
			return heldStream{}, err
		}
		denies := func(o claim.Open) bool { return o.Open != m.open.file.Open.Open && o.Denies&claim.Delete != 0 }
		if slices.ContainsFunc(table.Opens, denies) {
			return heldStream{}, claim.ErrShared
		}
		return m.holdEmpty(file.Inode, nameAt(&m.place))
	}
	dir, err := m.server.fs.MakeStreams(m.ctx, m.asRoot(), file)
	if err != nil {
		return heldStream{}, err
	}
	old, err := m.findStream(dir, m.to)
	if err != nil {
		return heldStream{}, err
	}
	if err := m.makeWayForStream(dir, old, m.replace); err != nil {
		return heldStream{}, err
	}
	create := &vfs.Create{Dir: dir, Name: m.to, Type: vfs.Regular, Fold: true, Opening: *m.soleOpening(claim.Name{Dir: dir, Name: m.to})}
	h, attr, err := m.server.fs.CreateOpen(m.ctx, m.asRoot(), create, ignoreBreak)
	return heldStream{h, attr}, err
}

// copyTo makes a durable copy that has the same holes. It returns the source's stamp from before it began.
func (m *streamMove) copyTo(target heldStream) (vfs.Stamp, error) {
	fs := m.server.fs
	if err := m.open.data.Flush(m.ctx); err != nil {
		return vfs.Stamp{}, err
	}
	source, err := fs.GetAttr(m.ctx, m.open.data.Inode)
	if err != nil {
		return vfs.Stamp{}, err
	}
	if source.Used > maxCopySize {
		m.beginWait() // The connection's other requests need not wait for so much.
	}
	who := m.who
	who.Via = target.Handle
	err = m.copyData(&who, source.Size)
	if err == nil {
		_, err = fs.SetAttr(m.ctx, &who, &vfs.SetAttr{Inode: target.Inode, Update: vfs.Update{Set: vfs.FieldSize, Size: source.Size}})
	}
	return source.Stamp(), cmp.Or(err, target.Flush(m.ctx))
}

// copyData copies what is not holes to the handle of a caller.
func (m *streamMove) copyData(who *vfs.Caller, size uint64) error {
	const page = 256
	for at := uint64(0); at < size; {
		ranges, err := m.server.fs.DataRanges(m.ctx, m.open.data.Inode, vfs.Range{Offset: at, Length: size - at}, page)
		if err != nil || len(ranges) == 0 {
			return err
		}
		for _, span := range ranges {
			if err := m.copyRange(who, span); err != nil {
				return err
			}
			at = span.End()
		}
	}
	return nil
}

func (m *streamMove) copyRange(who *vfs.Caller, span vfs.Range) error {
	size := int(min(span.Length, maxChunkSize))
	m.chain.reserveBuffer(size)
	chunk := buffer.Get(size)
	defer chunk.Release()
	for at := span.Offset; at < span.End(); at += maxChunkSize {
		n, err := m.readAt(m.open, at, chunk.Bytes[:min(span.End()-at, maxChunkSize)])
		if err != nil {
			return err
		}
		if _, err := m.server.fs.Write(m.ctx, who, who.Via.Inode, at, chunk.Bytes[:n], false); err != nil {
			return err
		}
	}
	return nil
}

// finish closes the detached open, discards the source or else the copy, and opens the one that is left in its place.
func (m *streamMove) finish(from claim.Name, copied vfs.Stamp, target heldStream) error {
	bound := m.ctx
	m.ctx = context.WithoutCancel(bound) // To stop now would lose the client its open.
	defer func() { m.ctx = bound }()
	o := m.open
	o.requests.Done()
	m.using = nil
	var source heldStream
	err := o.release(false)
	if err == nil {
		source, err = m.holdStream(o.data.Inode, from)
	}
	if err == nil && source.attr.Stamp() != copied {
		err = cmp.Or(source.Close(false), error(packet.SharingViolation))
	}
	if err != nil {
		return cmp.Or(err, m.discard(target), target.Close(false), m.reopen(packet.If(o.stream != "", from.Name)))
	}
	// If this fails, the source may have gone all the same, so the copy stays.
	return cmp.Or(m.discard(source), source.Close(false), target.Close(false), m.reopen(m.to))
}

// reopen opens a stream of the file with the ID, the share modes and the lease of the open that was closed.
// It keeps only the rights that the user has there: to delete a stream is not to delete its file.
func (m *streamMove) reopen(stream string) (err error) {
	old := m.open
	c := &createCall{request: m.request, disposition: openOnly, options: old.Options, shares: ^old.data.Open.Denies}
	m.place.Leaf().Attr, err = m.server.fs.GetAttr(m.ctx, old.file.Inode)
	if err != nil {
		return err
	}
	c.desired = old.Access & (c.rightsAt(&m.place) | accessAudit | packet.If(stream != "", acl.Delete))
	old.mu.Lock()
	lease := old.lease
	old.mu.Unlock()
	c.askAgainFor(lease)

	o := m.newOpen()
	o.id = old.id
	o.user = old.user
	o.resumeState = old.resumeState
	o.stream = stream
	o.kind = vfs.Regular
	o.position = old.position
	o.settings.mode.Store(old.settings.mode.Load())
	o.grantedIn = m.place.Dir().Inode
	o.setPlace(&m.place)
	if stream != "" {
		_, err = c.openStream(o, &m.place)
	} else {
		_, err = c.openFile(o, &m.place)
	}
	if err == nil && o.data.Lease.State != lease.State {
		err = packet.FileClosed // Another client has come between, and this one's cache can no longer be trusted.
	}
	if err != nil {
		if o.file != nil {
			_ = o.closeHandles(false) // The first failure is the one to report.
		}
		return err
	}
	o.data.KeepMtime.Store(old.data.KeepMtime.Load())
	return m.register(o)
}

// askAgainFor makes the CREATE ask for a lease or an oplock that its client believes that it has.
func (c *createCall) askAgainFor(l claim.Lease) {
	switch {
	case l.Oplock:
		c.oplock = levelOf(l.State)
	case l.Key != "":
		key := packet.GUID([]byte(l.Key[16:]))
		c.lease = leaseRequest{given: true, v2: l.Counted, key: key, state: l.State, epoch: l.Epoch - 1} // Granting it adds one.
	}
}
