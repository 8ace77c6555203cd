package smb

import (
	"crypto/rand"
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// setDisposition follows MS-FSA, section 2.1.5.15.3.
func (r *request) setDisposition(o *open, in *packet.Reader) (err error) {
	doom := new(claim.Doom)
	if in.U8() != 0 {
		doom.Name, err = r.checkDelete(o)
		if err != nil {
			return err
		}
	}
	_, err = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, doom)
	return err
}

// checkDelete returns the name that an open would delete, if that can be deleted.
func (r *request) checkDelete(o *open) (name claim.Name, err error) {
	attr, err := r.attrOf(o)
	if err != nil {
		return name, err
	}
	if attr.DOS&attrReadOnly != 0 || o.data.Inode == r.share.Root {
		return name, packet.CannotDelete
	}
	if o.kind == vfs.Directory {
		const dots = 2
		page, err := r.server.fs.ReadDir(r.ctx, r.asRoot(), &vfs.ReadDir{Dir: o.data.Inode, Limit: dots})
		if err != nil {
			return name, err
		}
		if page.More {
			return name, packet.DirectoryNotEmpty
		}
	}
	if attr.Claims.Has(claim.Cached) {
		// Other clients must close the handles that they only cache, which would delay the deletion.
		contend := &claim.Contend{Open: o.data.Open.Open, Intent: claim.Moving}
		if _, err := r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, contend); err != nil {
			return name, err
		}
	}
	return r.nameOf(o)
}

// parseTarget reads what FileRenameInformation and FileLinkInformation share.
func parseTarget(in *packet.Reader) (to winname.Path, replace bool, err error) {
	replace = in.U8() != 0
	in.Skip(7)
	root := in.U64()
	wide := in.Bytes(int(in.U32()))
	if in.Bad || root != 0 || wide == nil {
		return to, false, packet.InvalidParameter
	}
	to, err = winname.Parse(wide)
	return to, replace, err
}

// findTarget returns where a new name goes. What is there may be replaced only if it is a file that can be deleted.
func (r *request) findTarget(o *open, to winname.Path, replace bool) (vfs.Place, error) {
	if to.Stream != "" || len(to.Names) == 0 {
		return vfs.Place{}, packet.NameInvalid
	}
	place, err := r.server.fs.Resolve(r.ctx, &r.who, vfs.Path{Root: r.share.Root, Names: to.Names, Fold: true, KeepLink: true})
	old := &place.Leaf().Attr
	switch {
	case err != nil:
	case place.Dir().Claims.Has(claim.Doomed):
		err = packet.DeletePending
	case old.Inode == 0 || old.Inode == o.file.Inode:
	case !replace:
		err = packet.NameCollision
	case old.Type == vfs.Directory || old.DOS&attrReadOnly != 0:
		err = packet.AccessDenied
	}
	return place, err
}

// rename follows MS-FSA, section 2.1.5.15.11.
func (r *request) rename(o *open, in *packet.Reader) error {
	to, replace, err := parseTarget(in)
	switch {
	case err != nil:
		return err
	case len(to.Names) == 0 && to.Data:
		return r.renameStream(o, to, replace)
	case o.stream != "" && to.Stream != "": // A stream is renamed by its own name alone.
		return packet.SharingViolation
	case o.stream != "":
		return packet.InvalidParameter
	}
	place, err := r.findTarget(o, to, replace)
	if err != nil {
		return err
	}
	from, err := r.locate(o)
	switch {
	case err != nil:
		return err
	case from.Leaf().Attr.Claims.Has(claim.Doomed):
		return packet.DeletePending
	case len(from.Chain) == 1 || r.hasOpensBelow(o.file.Inode):
		return packet.AccessDenied
	}
	place.Leaf().Name = to.Names[len(to.Names)-1]
	_, err = r.server.fs.Rename(r.ctx, &r.who, &vfs.Rename{
		Dir:    from.Dir().Inode,
		Name:   from.Leaf().Name,
		ToDir:  place.Dir().Inode,
		ToName: place.Leaf().Name,
		Expect: o.file.Inode,
		Fold:   true,
		Keep:   !replace,
	})
	if err != nil {
		return err
	}
	o.setPlace(&place)
	return nil
}

// hasOpensBelow reports whether this head has anything open below an inode, once clients have closed
// what they only cache. Programs expect such a rename to fail, but no open would be harmed by it.
func (r *request) hasOpensBelow(ino vfs.Inode) bool {
	for _, o := range r.server.opensBelow(ino) {
		if o.data.Lease.Key != "" {
			// This breaks its lease. All that matters is whether it is still open afterwards.
			_, _ = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, &claim.Contend{Intent: claim.Moving})
		}
		if o.life.Err() == nil {
			return true
		}
	}
	return false
}

func (s *Server) opensBelow(ino vfs.Inode) (found []*open) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.opens {
		o.mu.Lock()
		if slices.Contains(o.ancestors, ino) {
			found = append(found, o)
		}
		o.mu.Unlock()
	}
	return found
}

// link follows MS-FSA, section 2.1.5.15.6. A name is replaced by a rename, so it is never missing.
func (r *request) link(o *open, in *packet.Reader) error {
	to, replace, err := parseTarget(in)
	switch {
	case err != nil:
		return err
	case o.stream != "":
		return packet.InvalidParameter
	case o.kind == vfs.Directory:
		return packet.FileIsADirectory
	}
	place, err := r.findTarget(o, to, replace)
	if err != nil || replace && place.Leaf().Inode == o.file.Inode {
		return err
	}
	dir := place.Dir().Inode
	name := to.Names[len(to.Names)-1]
	if !replace || place.Leaf().Inode == 0 {
		_, err = r.server.fs.Link(r.ctx, &r.who, &vfs.Link{Dir: dir, Name: name, Inode: o.file.Inode, Fold: true})
		return err
	}
	temporary := ".link-" + rand.Text()
	_, err = r.server.fs.Link(r.ctx, &r.who, &vfs.Link{Dir: dir, Name: temporary, Inode: o.file.Inode})
	if err != nil {
		return err
	}
	rename := &vfs.Rename{Dir: dir, Name: temporary, ToDir: dir, ToName: name, Expect: o.file.Inode, Fold: true}
	_, err = r.server.fs.Rename(r.ctx, &r.who, rename)
	if err != nil {
		// The first failure is the one to report.
		_, _ = r.server.fs.Remove(r.ctx, r.asRoot(), &vfs.Remove{Dir: dir, Name: temporary})
	}
	return err
}
