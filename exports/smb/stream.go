package smb

import (
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// asRoot returns the request's caller with root's credentials, for a step whose rights have been checked
// some other way. A stream's, for one, are the rights to its file, and not to the hidden directory that has it.
func (r *request) asRoot() *vfs.Caller {
	who := r.who
	who.Cred = vfs.Cred{}
	return &who
}

// openStream also opens the stream's file, which must not be deleted from under it.
func (c *createCall) openStream(o *open, place *vfs.Place) (attr vfs.Attr, err error) {
	file := &place.Leaf().Attr
	isNew := place.Leaf().Inode == 0
	companion := &claim.Opening{Open: claim.Open{
		Owner:   claim.Owner{Client: c.conn.peer.Addr()},
		User:    o.user.String(),
		Name:    o.name,
		Passive: true,
		Denies:  claim.Delete &^ c.shares,
	}}
	if isNew {
		o.file, _, err = c.makeFile(place, vfs.Regular, companion, o.onBreak)
	} else {
		o.file, *file, err = c.openNamed(file, companion, o.onBreak)
	}
	stream := &vfs.Entry{Name: o.stream}
	if err == nil && file.Streams != 0 {
		stream, err = c.findStream(file.Streams, o.stream)
	}
	if err == nil {
		err = c.checkLeaseKey(stream.Inode)
	}
	o.stream = stream.Name
	o.streams = file.Streams
	switch {
	case err != nil:
	case o.stream == "" || o.stream == "." || o.stream == "..":
		err = packet.NameInvalid
	case stream.Inode == 0:
		o.data, attr, err = c.makeStream(o, place, isNew)
	default:
		err = c.checkExisting(o, place, &stream.Attr)
		if err == nil {
			o.data, attr, err = c.openExisting(o, &stream.Attr, claim.Name{Dir: o.streams, Name: o.stream}, vfs.Update{})
		}
	}
	return ofStream(*file, attr), err
}

func (c *createCall) makeStream(o *open, place *vfs.Place, fileIsNew bool) (h *vfs.Handle, attr vfs.Attr, err error) {
	file := &place.Leaf().Attr
	rights := c.rightsAt(place) | packet.If(fileIsNew, acl.All)
	switch {
	case !c.disposition.creates():
		return nil, attr, packet.NameNotFound
	case !rights.Has(acl.WriteData) || file.DOS&attrReadOnly != 0 && !fileIsNew:
		return nil, attr, packet.AccessDenied
	}
	o.Access, err = c.grant(rights | acl.Delete)
	if err != nil {
		return nil, attr, err
	}
	o.streams, err = c.server.fs.MakeStreams(c.ctx, c.asRoot(), file)
	if err != nil {
		return nil, attr, err
	}
	o.Action = created
	opening := c.claimFor(o, vfs.Regular, claim.Name{Dir: o.streams, Name: o.stream})
	create := &vfs.Create{Dir: o.streams, Name: o.stream, Type: vfs.Regular, Fold: true, Opening: *opening}
	return c.server.fs.CreateOpen(c.ctx, c.asRoot(), create, o.onBreak)
}

// putStreams writes FileStreamInformation.
func (q *query) putStreams() error {
	file, err := q.server.fs.GetAttr(q.ctx, q.open.file.Inode)
	list := entryList{unit: 8}
	add := func(name string, a *vfs.Attr) {
		wide := slices.Concat(packet.Wide(":"), winname.SpellStream(name), packet.Wide(":$DATA"))
		list.begin()
		list.U32(uint32(len(wide)))
		list.U64(sizeOf(a), allocationOf(a))
		list.Raw(wide)
	}
	if file.Type != vfs.Directory {
		add("", &file)
	}
	page := &vfs.Reply{More: file.Streams != 0}
	var after vfs.Cookie
	for err == nil && page.More && list.Len() <= q.limit {
		next := &vfs.ReadDir{Dir: file.Streams, After: after, Limit: 256, WithAttrs: true}
		page, err = q.server.fs.ReadDir(q.ctx, q.asRoot(), next)
		q.server.fs.Complete(q.ctx, page.Entries)
		for _, e := range page.Entries {
			after = e.Cookie
			if e.Type == vfs.Regular && e.Attr.Known() {
				add(e.Name, &e.Attr)
			}
		}
	}
	q.data = list.Writer
	return err
}

// findStream returns the entry of a name in a directory of streams. Its inode is zero if the name is free.
func (r *request) findStream(dir vfs.Inode, name string) (*vfs.Entry, error) {
	place, err := r.server.fs.Resolve(r.ctx, r.asRoot(), vfs.Path{Root: dir, Names: []string{name}, Fold: true})
	return place.Leaf(), err
}

// nameOf returns the name that deleting or renaming an open would take.
func (r *request) nameOf(o *open) (claim.Name, error) {
	var place vfs.Place
	var err error
	if o.stream != "" {
		place, err = r.server.fs.Ancestry(r.ctx, o.data.Inode)
	} else {
		place, err = r.locate(o)
	}
	if err != nil {
		return claim.Name{}, err
	}
	return claim.Name{Dir: place.Dir().Inode, Name: place.Leaf().Name}, nil
}
