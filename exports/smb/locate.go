package smb

import (
	"errors"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

func nameAt(place *vfs.Place) claim.Name {
	return claim.Name{Dir: place.Dir().Inode, Name: place.Leaf().Name}
}

// setPlace records where the file is.
func (o *open) setPlace(place *vfs.Place) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.name = nameAt(place)
	o.ancestors = nil
	for _, dir := range place.Chain[:len(place.Chain)-packet.If(o.stream == "", 1)] {
		o.ancestors = append(o.ancestors, dir.Inode)
	}
}

// claimOf returns a handle's entry in its file's lock table, which follows the name that was opened.
func (r *request) claimOf(h *vfs.Handle) (*claim.Open, *claim.Table, error) {
	table, _, err := r.server.fs.Claims(r.ctx, h.Inode)
	if err != nil {
		return nil, nil, err
	}
	claimed := table.Open(h.Open.Open)
	if claimed == nil {
		return nil, nil, packet.FileClosed
	}
	return claimed, table, nil
}

// locate returns where an open's file is now. Of several names it keeps to the one that was opened, as
// far as that can be told. Its answer is only to be shown: what an open may delete is up to nameToDelete.
func (r *request) locate(o *open) (vfs.Place, error) {
	first, err := r.server.fs.Ancestry(r.ctx, o.file.Inode)
	if err != nil {
		return first, err
	}
	o.mu.Lock()
	name := o.name
	o.mu.Unlock()
	unmoved := len(first.Chain) > 1 && nameAt(&first) == name
	if unmoved || o.file.Inode == r.share.Root {
		return first, nil
	}
	if o.file.Open.Open != 0 {
		claimed, _, err := r.claimOf(o.file)
		if err != nil {
			return first, err
		}
		name = claimed.Name
	}
	if name == (claim.Name{}) {
		return first, packet.FileDeleted
	}
	if named, err := r.placeNamed(name, o.file.Inode); !errors.Is(err, vfs.ErrNotFound) {
		return named, err
	}
	// Nothing follows the name of an open that claims nothing. Most likely it has become the file's first.
	if len(first.Chain) == 1 || first.Leaf().Attr.Share != r.share.ID {
		return first, packet.FileDeleted
	}
	return first, nil
}

// confirmName fails with ErrStale if a name was moved or removed between its
// lookup and the claim of a handle, whose entry then has a name that is not the file's.
func (r *request) confirmName(h *vfs.Handle) error {
	name := h.Open.Name
	found, err := r.server.fs.Lookup(r.ctx, &vfs.Caller{}, name.Dir, name.Name)
	if err == nil && found.Node.After.Inode == h.Inode {
		return nil
	}
	claimed, _, err := r.claimOf(h)
	if err == nil && claimed.Name == name {
		return vfs.ErrStale
	}
	return err
}

// placeNamed fails with ErrNotFound unless a file has a name in the request's share.
func (r *request) placeNamed(name claim.Name, file vfs.Inode) (vfs.Place, error) {
	found, err := r.server.fs.Lookup(r.ctx, &vfs.Caller{}, name.Dir, name.Name)
	if err != nil || found.Node.After.Inode != file || found.Dir.After.Share != r.share.ID {
		return vfs.Place{}, vfs.ErrNotFound
	}
	place, err := r.server.fs.Ancestry(r.ctx, name.Dir)
	place.Chain = append(place.Chain, vfs.Entry{Name: name.Name, Inode: file, Attr: found.Node.After})
	return place, err
}
