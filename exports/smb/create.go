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
	if err := r.actAs(*r.session.user.Load()); err != nil {
		return err
	}
	switch {
	case r.session.atOpenLimit():
		return packet.InsufficientResources
	case r.share == nil:
		return c.openPipe()
	case c.durable.reconnects:
		return c.reconnect()
	case c.desired&accessAudit != 0 && !r.who.Cred.Root():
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

// resolve opens a symlink itself only for a client that means to delete or move it.
func (c *createCall) resolve() (vfs.Place, error) {
	deletesLink := c.desired&acl.Delete != 0 && (c.desired&dataRights == 0 || c.options&optReparsePoint != 0)
	keepLink := deletesLink || c.disposition == createOnly && c.path.Stream == ""
	return c.server.fs.Resolve(c.ctx, &c.who, vfs.Path{Root: c.share.Root, Names: c.path.Names, Fold: true, KeepLink: keepLink})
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
	o.createKey = c.createKey()
	allocationSize := packet.Reader{Message: c.contexts["AlSi"]}
	o.allocation = allocationSize.U64() % vfs.MaxFileSize
	o.setPlace(&place)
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

// rightsAt returns all that the user may do to a file.
func (c *createCall) rightsAt(place *vfs.Place) acl.Mask {
	attr := &place.Leaf().Attr
	rights := attr.Rights(&c.who.Cred) &^ acl.Delete
	// Deleting through a symlink would take its target.
	if len(place.Chain) > 1 && !place.Followed && place.Dir().MayDelete(&c.who.Cred, attr) {
		rights |= acl.Delete
	}
	return rights & maxRights(&c.who)
}

// grant returns the rights that the open gets, out of those that the user has.
func (c *createCall) grant(rights acl.Mask) (acl.Mask, error) {
	asked := c.desired &^ accessMaximum
	if !(rights | accessAudit).Has(asked) || c.options&optDeleteOnClose != 0 && !rights.Has(acl.Delete) {
		return 0, packet.AccessDenied
	}
	return asked | packet.If(c.desired&accessMaximum != 0, rights), nil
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
	if o.stream != "" && rights.Has(acl.WriteData) {
		rights |= acl.Delete
	}
	switch {
	case c.disposition == createOnly && data.Claims.Has(claim.Doomed):
		return packet.DeletePending
	case c.disposition == createOnly:
		return packet.NameCollision
	case data.Type == vfs.Directory && c.options&optNonDirectory != 0:
		return packet.FileIsADirectory
	case data.Type == vfs.Directory && overwrites:
		return packet.InvalidParameter
	case data.Type != vfs.Directory && data.Type != vfs.Symlink && c.options&optDirectory != 0:
		return packet.NotADirectory
	case c.options&optDeleteOnClose != 0 && (file.DOS&attrReadOnly != 0 || len(place.Chain) == 1 && o.stream == ""):
		return packet.CannotDelete
	case overwrites && (!rights.Has(acl.WriteData) || o.stream == "" && file.DOS&(attrHidden|attrSystem)&^c.attributes != 0):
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

// claimFor returns the claim that an open makes.
func (c *createCall) claimFor(o *open, kind vfs.Type, name claim.Name) *claim.Opening {
	uses := packet.If(o.Access&(acl.ReadData|acl.Execute) != 0, claim.Read) |
		packet.If(o.Access&(acl.WriteData|acl.AppendData) != 0, claim.Write) |
		packet.If(o.Access&acl.Delete != 0, claim.Delete)
	overwrites := o.Action == overwritten || o.Action == superseded
	a := &claim.Opening{
		Open: claim.Open{
			Owner:         claim.Owner{Client: c.conn.peer.Addr()},
			User:          o.user.String(),
			Name:          name,
			DeleteOnClose: c.options&optDeleteOnClose != 0,
			Uses:          uses,
			Denies:        packet.If(uses != 0, ^c.shares&(claim.Read|claim.Write|claim.Delete)),
			Passive:       attributesOnly.Has(o.Access) && !overwrites,
		},
		Overwrite: overwrites,
		Gentle:    (attributesOnly | acl.ReadControl).Has(o.Access) && !overwrites,
	}
	if kind == vfs.Regular {
		a.Lease = c.wantedLease(a.Open.Passive && o.Action == opened)
	}
	if o.stream == "" {
		c.makeDurable(o, &a.Open)
	}
	return a
}

func (c *createCall) openExisting(o *open, data *vfs.Attr, name claim.Name, fresh vfs.Update) (*vfs.Handle, vfs.Attr, error) {
	a := c.claimFor(o, data.Type, name)
	// An open that only reads attributes makes no claim, and so costs no consensus.
	if a.Open.Passive && a.Lease == (claim.Lease{}) && a.Open.Durability != claim.Persistent && !data.Claims.Has(claim.Doomed) {
		return c.server.fs.OpenAttributes(data.Inode), *data, nil
	}
	h, attr, err := c.server.fs.Open(c.ctx, &c.who, data.Inode, a, o.onBreak)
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
	if err := setDescriptor(&u, c.descriptor, true); err != nil {
		return nil, vfs.Attr{}, err
	}
	// The mode matters only if there is no ACL to inherit. A setgid directory also passes on its group's right to write.
	u.Set |= vfs.FieldMode
	u.Mode = 0o644 | packet.If[vfs.Mode](kind == vfs.Directory, 0o111) | packet.If(dir.Mode&vfs.SetGID != 0, dir.Mode&0o020)
	create := &vfs.Create{Dir: dir.Inode, Name: leaf.Name, Type: kind, Update: u, Fold: true, Opening: *a}
	h, attr, err := c.server.fs.CreateOpen(c.ctx, &c.who, create, onBreak)
	leaf.Inode = attr.Inode
	leaf.Attr = attr
	return h, attr, err
}
