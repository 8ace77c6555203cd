package smb

import (
	"cmp"
	"errors"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// maxRaces is how often a CREATE starts again because another client changed its name meanwhile.
const maxRaces = 100

// create follows MS-FSA, section 2.1.5.1.
func (r *request) create() error {
	c, err := r.parseCreate()
	if err != nil {
		return err
	}
	if err := r.actWith(*r.session.user.Load(), c.options); err != nil {
		return err
	}
	switch {
	case r.session.atOpenLimit():
		return packet.InsufficientResources
	case r.share == nil:
		return c.openPipe()
	case c.durable.reconnects:
		return c.reconnect()
	case c.desired&accessAudit != 0 && !r.mayAudit():
		return packet.PrivilegeNotHeld
	}
	replayed, err := c.replay()
	if replayed || err != nil {
		return err
	}
	defer c.forgetAttempt()
	if c.durable.token() != "" {
		end := r.outliveChannel()
		defer end()
	}
	for races := 0; ; races++ {
		err = c.attempt()
		if races == maxRaces || !errors.Is(err, vfs.ErrStale) && !errors.Is(err, vfs.ErrExists) {
			return err
		}
	}
}

func (s *session) atOpenLimit() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.openCount >= maxOpensPerSession
}

func (c *createCall) attempt() error {
	place, err := c.resolve()
	if err != nil {
		return err
	}
	o := c.newOpen()
	o.stream = c.path.Stream
	o.Options = c.options
	o.Client = c.conn.client.guid
	o.Role = c.who.Cred.Role
	o.createKey = c.createKey()
	allocationSize := packet.Reader{Message: c.contexts["AlSi"]}
	o.allocation = allocationSize.U64() % vfs.MaxFileSize
	o.setPlace(&place)
	o.grantedIn = place.Dir().Inode
	var attr vfs.Attr
	if o.stream != "" {
		attr, err = c.openStream(o, &place)
	} else {
		attr, err = c.openFile(o, &place)
	}
	if err != nil {
		if o.file != nil {
			_ = o.closeHandles(false) // The first failure is the one to report.
		}
		return err
	}
	o.kind = attr.Type
	if o.Action == opened {
		o.allocation = 0
	}
	if err := c.register(o); err != nil {
		return err
	}
	attr.Used = max(attr.Used, o.allocation)
	c.respond(o, &attr, c.rightsAt(&place))
	return nil
}

func (c *createCall) openFile(o *open, place *vfs.Place) (attr vfs.Attr, err error) {
	leaf := place.Leaf()
	if err := c.checkLeaseKey(leaf.Inode); err != nil {
		return attr, err
	}
	if leaf.Inode == 0 {
		kind := cmp.Or(packet.If(c.options&optDirectory != 0, vfs.Directory), vfs.Regular)
		o.Access, err = c.grant(acl.All)
		if err != nil {
			return attr, err
		}
		o.Action = created
		o.file, attr, err = c.makeFile(place, kind, c.claimFor(o, kind, o.name), o.onBreak)
		o.data = o.file
		return attr, err
	}
	if err := c.checkExisting(o, place, &leaf.Attr); err != nil {
		return attr, err
	}
	if err := c.closeEarlierInstances(place); err != nil {
		return attr, err
	}
	o.file, attr, err = c.openExisting(o, &leaf.Attr, o.name, c.initial())
	o.data = o.file
	return attr, err
}

// checkExisting decides an open's rights. data is the file, or its stream.
func (c *createCall) checkExisting(o *open, place *vfs.Place, data *vfs.Attr) (err error) {
	file := &place.Leaf().Attr
	rights := c.rightsAt(place)
	overwrites := c.disposition.overwrites()
	if file.DOS&attrReadOnly != 0 && data.Type != vfs.Directory {
		rights &^= acl.WriteData | acl.AppendData
	}
	if o.stream != "" {
		rights = c.streamRights(file, rights)
	}
	switch {
	case c.disposition == createOnly:
		return c.collision(data, nameAt(place))
	case data.Type == vfs.Directory && c.options&optNonDirectory != 0:
		return packet.FileIsADirectory
	case data.Type == vfs.Directory && overwrites:
		return packet.InvalidParameter
	case data.Type != vfs.Directory && data.Type != vfs.Symlink && c.options&optDirectory != 0:
		return packet.NotADirectory
	case c.options&optDeleteOnClose != 0 && (file.DOS&attrReadOnly != 0 || len(place.Chain) == 1 && o.stream == ""):
		return packet.CannotDelete
	case overwrites && (!rights.Has(acl.WriteData) || o.stream == "" && c.wouldReveal(place.Leaf())):
		return packet.AccessDenied
	}
	switch {
	case c.disposition == supersedeFile:
		o.Action = superseded
	case overwrites:
		o.Action = overwritten
	default:
		o.Action = opened
	}
	o.Access, err = c.grant(rights)
	return err
}

// wouldReveal reports whether overwriting a file would take its hidden or system attribute.
func (c *createCall) wouldReveal(file *vfs.Entry) bool {
	kept := c.attributes | impliedBy(file.Name)
	return file.Attr.DOS&(attrHidden|attrSystem)&^kept != 0
}

// streamRights turns the rights to a file into those to its streams. A stream is shared by
// all the file's names, so the right to delete one of those from a directory does not reach it.
func (c *createCall) streamRights(file *vfs.Attr, rights acl.Mask) acl.Mask {
	if rights.Has(acl.WriteData) {
		return rights | acl.Delete
	}
	return rights & (file.Rights(&c.who.Cred) | ^acl.Delete)
}

// collision is the refusal of a CREATE that may only create, and has found something.
func (c *createCall) collision(found *vfs.Attr, name claim.Name) error {
	doomed, err := c.isDoomed(found, name)
	switch {
	case err != nil:
		return err
	case doomed:
		return packet.DeletePending
	}
	return packet.NameCollision
}

// openNamed claims a file that has been looked up, and checks that the claim has the name that the file does by then.
func (c *createCall) openNamed(found *vfs.Attr, a *claim.Opening, onBreak func(claim.Break)) (*vfs.Handle, vfs.Attr, error) {
	h, attr, err := c.server.fs.Open(c.ctx, &c.who, found.Inode, a, onBreak)
	changedMeanwhile := attr.Version != found.Version+1 // The claim itself is one change.
	if err == nil && changedMeanwhile {
		err = c.confirmName(h)
	}
	return h, attr, err
}

func (c *createCall) openExisting(o *open, data *vfs.Attr, name claim.Name, fresh vfs.Update) (*vfs.Handle, vfs.Attr, error) {
	a := c.claimFor(o, data.Type, name)
	// An open that only reads attributes makes no claim, and so costs no consensus.
	if a.Open.Passive && a.Lease == (claim.Lease{}) && a.Open.Durability != claim.Persistent && !data.Claims.Has(claim.Doomed) {
		return c.server.fs.OpenAttributes(data.Inode), *data, nil
	}
	h, attr, err := c.openNamed(data, a, o.onBreak)
	if err != nil || !a.Overwrite {
		return h, attr, err
	}
	who := c.who
	who.Via = h
	fresh.Set |= vfs.FieldSize | vfs.FieldStrip
	reply, err := c.server.fs.SetAttr(c.ctx, &who, &vfs.SetAttr{Inode: data.Inode, Update: fresh})
	return h, reply.Node.After, err
}

// initial returns what a new or an overwritten file starts with.
func (c *createCall) initial() vfs.Update {
	return vfs.Update{
		Set:     vfs.FieldDOS | vfs.FieldXattrs,
		Xattrs:  c.xattrs,
		DOS:     c.attributes | packet.If(c.options&optDirectory == 0, vfs.Archive),
		DOSMask: settableAttrs,
	}
}

func (c *createCall) makeFile(place *vfs.Place, kind vfs.Type, a *claim.Opening, onBreak func(claim.Break)) (*vfs.Handle, vfs.Attr, error) {
	dir := place.Dir()
	leaf := place.Leaf()
	u := c.initial()
	switch {
	case dir.Claims.Has(claim.Doomed):
		return nil, vfs.Attr{}, packet.DeletePending
	case !c.disposition.creates():
		return nil, vfs.Attr{}, packet.NameNotFound
	case a.Open.DeleteOnClose && c.attributes&attrReadOnly != 0:
		return nil, vfs.Attr{}, packet.CannotDelete
	}
	c.addPermissions(&u, kind, dir)
	create := &vfs.Create{Dir: dir.Inode, Name: leaf.Name, Type: kind, Update: u, Fold: true, Opening: *a}
	h, attr, err := c.server.fs.CreateOpen(c.ctx, &c.who, create, onBreak)
	leaf.Inode = attr.Inode
	leaf.Attr = attr
	return h, attr, err
}
