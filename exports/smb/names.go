package smb

import (
	"crypto/rand"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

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
	case old.Type == vfs.Directory || old.DOS&attrReadOnly != 0 || !r.mayReplace(&place):
		err = packet.AccessDenied
	}
	return place, err
}

// mayReplace reports whether the user may both delete a file's name and add one in its stead.
func (r *request) mayReplace(place *vfs.Place) bool {
	dir := place.Dir()
	return dir.MayDelete(&r.who.Cred, &place.Leaf().Attr) && dir.Rights(&r.who.Cred).Has(acl.WriteData)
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
	from, table, err := r.nameToDelete(o)
	switch {
	case err != nil:
		return err
	case table.IsDoomed(from):
		return packet.DeletePending
	case o.file.Inode == r.share.Root || r.pinnedByOpens(o):
		return packet.AccessDenied
	case replace && place.Leaf().Inode == o.file.Inode && nameAt(&place) != from:
		if err := r.checkReplacesLink(&place); err != nil {
			return err
		}
	}
	place.Leaf().Name = to.Names[len(to.Names)-1]
	_, err = r.server.fs.Rename(r.ctx, &r.who, &vfs.Rename{
		Dir:    from.Dir,
		Name:   from.Name,
		ToDir:  place.Dir().Inode,
		ToName: place.Leaf().Name,
		Expect: o.file.Inode,
		Fold:   true,
		Keep:   !replace,
	})
	if err != nil {
		return err
	}
	r.server.noteMove(o, &place)
	return nil
}

// checkReplacesLink checks the right to replace another name of the same file.
func (r *request) checkReplacesLink(to *vfs.Place) error {
	doomed, err := r.isDoomed(&to.Leaf().Attr, nameAt(to))
	switch {
	case err != nil:
		return err
	case doomed:
		return packet.DeletePending
	case !r.mayReplace(to):
		return packet.AccessDenied
	}
	return nil
}

// link follows MS-FSA, section 2.1.5.15.6.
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
	link := &vfs.Link{Dir: place.Dir().Inode, Name: to.Names[len(to.Names)-1], Inode: o.file.Inode, Fold: true}
	if replace && place.Leaf().Inode != 0 {
		return r.linkOver(link, &place)
	}
	_, err = r.server.fs.Link(r.ctx, &r.who, link)
	return err
}

// linkOver makes a link in the place of another file. It renames a temporary name over that, so that the name is never
// missing. A user who could not rename the temporary one, as in a sticky directory, deletes the old name first.
func (r *request) linkOver(link *vfs.Link, old *vfs.Place) error {
	fs := r.server.fs
	dir := link.Dir
	temporary := ".link-" + rand.Text()
	linked, err := fs.Link(r.ctx, &r.who, &vfs.Link{Dir: dir, Name: temporary, Inode: link.Inode})
	if err != nil {
		return err
	}
	renamer := &r.who
	rename := &vfs.Rename{Dir: dir, Name: temporary, ToDir: dir, ToName: link.Name, Expect: link.Inode, Fold: true}
	if !old.Dir().MayDelete(&r.who.Cred, &linked.Node.After) {
		_, err = fs.Remove(r.ctx, &r.who, &vfs.Remove{Dir: dir, Name: old.Leaf().Name})
		renamer = r.asRoot()
		rename.Keep = true // so that root's rights replace nothing
	}
	if err == nil {
		_, err = fs.Rename(r.ctx, renamer, rename)
	}
	if err != nil {
		// The first failure is the one to report.
		_, _ = fs.Remove(r.ctx, r.asRoot(), &vfs.Remove{Dir: dir, Name: temporary, Expect: link.Inode})
	}
	return err
}
