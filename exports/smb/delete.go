package smb

import (
	"errors"
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// nameToDelete returns the name that an open with the right to delete may take, and the lock table of its file
// or stream. It is the name that was opened, wherever that has gone, and never another of the same file.
func (r *request) nameToDelete(o *open) (claim.Name, *claim.Table, error) {
	claimed, table, err := r.claimOf(o.data)
	switch {
	case err != nil:
		return claim.Name{}, nil, err
	case claimed.Name == claim.Name{}:
		err = packet.FileDeleted
	case !claimed.MayDelete():
		err = packet.AccessDenied
	case claimed.Deleter == "":
		err = r.reauthorize(o, claimed.Name)
	}
	return claimed.Name, table, err
}

// setDisposition follows MS-FSA, section 2.1.5.15.3.
func (r *request) setDisposition(o *open, in *packet.Reader) error {
	deletes := in.U8() != 0
	name, table, err := r.nameToDelete(o)
	switch {
	case !deletes && errors.Is(err, packet.FileDeleted):
		return nil // There is nothing to call off.
	case err != nil:
		return err
	case deletes:
		err = r.prepareDelete(o, name, table)
	case !table.IsDoomed(name):
		return nil
	}
	if err != nil {
		return err
	}
	var action claim.Action = &claim.Dispose{Open: o.data.Open.Open, Delete: deletes}
	if r.state.Format() < wire.Format2 {
		action = &claim.Doom{Name: packet.If(deletes, name)}
	}
	_, err = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, action)
	o.data.Deletes.Store(deletes && err == nil)
	return err
}

// prepareDelete checks that an open's name can be deleted. It has other clients
// close the handles of it that they only cache, which would delay the deletion.
func (r *request) prepareDelete(o *open, name claim.Name, table *claim.Table) error {
	attr, err := r.attrOf(o)
	if err != nil {
		return err
	}
	if attr.DOS&attrReadOnly != 0 || o.data.Inode == r.share.Root {
		return packet.CannotDelete
	}
	if o.kind == vfs.Directory {
		const dots = 2
		page, err := r.server.fs.ReadDir(r.ctx, r.asRoot(), &vfs.ReadDir{Dir: o.data.Inode, Limit: dots})
		if err != nil {
			return err
		}
		if page.More {
			return packet.DirectoryNotEmpty
		}
	}
	own := o.data.Open.Open
	delays := func(other claim.Open) bool {
		return other.Open != own && other.Lease != "" && (other.Name == name || other.Name == claim.Name{} || r.state.Format() < wire.Format2)
	}
	if slices.ContainsFunc(table.Opens, delays) {
		_, err = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, &claim.Contend{Open: own, Intent: claim.Moving})
	}
	return err
}

// isDoomed reports whether a delete is pending on a name of a file. A stream or a directory has only one, so any will do.
func (r *request) isDoomed(file *vfs.Attr, name claim.Name) (bool, error) {
	someName := file.Claims.Has(claim.Doomed)
	if !someName || file.Links == 1 || file.Type == vfs.Directory {
		return someName, nil
	}
	table, _, err := r.server.fs.Claims(r.ctx, file.Inode)
	return err == nil && table.IsDoomed(name), err
}

// linksOf returns how many of a file's names are not doomed, and whether a delete is
// pending on what an open is of (MS-FSA, section 2.1.5.12.27). attr is as attrOf returns it.
func (r *request) linksOf(o *open, attr *vfs.Attr) (links uint32, pending bool, err error) {
	links = max(packet.If(attr.Type != vfs.Directory, attr.Names()), 1)
	if !attr.Claims.Has(claim.Doomed) {
		return links, false, nil
	}
	table, _, err := r.server.fs.Claims(r.ctx, o.file.Inode)
	if err != nil {
		return 0, false, err
	}
	o.mu.Lock()
	name := o.name
	o.mu.Unlock()
	if claimed := table.Open(o.file.Open.Open); claimed != nil {
		name = claimed.Name
	}
	pending = table.IsDoomed(name)
	// Names in views can be doomed, but are not counted, so the open's own sets a floor.
	left := int(links) - len(table.DoomedNames())
	links = uint32(max(left, packet.If(!pending, 1)))
	if o.stream == "" || links == 0 {
		return links, pending, nil
	}
	stream, err := r.server.fs.GetAttr(r.ctx, o.data.Inode)
	return links, stream.Claims.Has(claim.Doomed), err
}
