package smb

import (
	"errors"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// setPlace records where the file is.
func (o *open) setPlace(place *vfs.Place) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.name = claim.Name{Dir: place.Dir().Inode, Name: place.Leaf().Name}
	o.ancestors = nil
	for _, dir := range place.Chain[:len(place.Chain)-packet.If(o.stream == "", 1)] {
		o.ancestors = append(o.ancestors, dir.Inode)
	}
}

// locate returns where an open's file is now. Of several names it keeps to the one that was opened.
func (r *request) locate(o *open) (vfs.Place, error) {
	place, err := r.server.fs.Ancestry(r.ctx, o.file.Inode)
	if err != nil {
		return place, err
	}
	o.mu.Lock()
	name := o.name
	o.mu.Unlock()
	unmoved := len(place.Chain) > 1 && place.Dir().Inode == name.Dir && place.Leaf().Name == name.Name
	if unmoved || o.file.Inode == r.share.Root {
		return place, nil
	}
	inView := place.Leaf().Attr.Share != r.share.ID
	if inView { // When a name in a view is renamed, only the file's claims record the new one.
		number := o.file.Open.Open
		table, _, err := r.server.fs.Claims(r.ctx, o.file.Inode)
		if err == nil && number != 0 && table.Open(number) != nil {
			name = table.Open(number).Name
		}
	}
	if named, err := r.placeNamed(name, o.file.Inode); !errors.Is(err, vfs.ErrNotFound) {
		return named, err
	}
	if len(place.Chain) == 1 || inView {
		return place, packet.FileDeleted // It has other names, but nothing says where.
	}
	o.setPlace(&place)
	return place, nil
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
